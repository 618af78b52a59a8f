package at

import (
	"context"
	"fmt"
	"time"

	"github.com/seatamysql/seatamysql/internal/at/undolog"
	"github.com/seatamysql/seatamysql/internal/mysql/follow"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
)

// cleanUpLag is how late the clean-up may learn of a switchover. Rows that it misses meanwhile are swept.
const cleanUpLag = 2 * time.Second

// phaseTwo chooses the server on which a worker finishes one database's branches. It implements tclink.Handler.
type phaseTwo struct {
	*undolog.Worker
	endpoint  *Endpoint
	database  string
	strangers follow.Strangers
}

func (e *Endpoint) newPhaseTwo(database string, sweepAge time.Duration) *phaseTwo {
	p := &phaseTwo{endpoint: e, database: database}
	p.Worker = undolog.NewWorker(p, database, e.link, sweepAge, e.JavaZone)
	p.AllowsTriggers = e.AllowsTriggers
	return p
}

// Do lends a connection to the primary for the clean-up. It implements undolog.Connections.
func (p *phaseTwo) Do(ctx context.Context, use func(*schema.Guard) error) error {
	r, err := p.endpoint.servers.Current(ctx, cleanUpLag)
	if err != nil {
		return err
	}
	if err := r.checkWritable(ctx, p.database); err != nil {
		return err
	}
	return r.pool.Do(ctx, use)
}

// checkWritable keeps phase two off a replica or a demoted primary, where a privileged account's writes would
// succeed and be lost. A server that runs branches although it is read-only must be able to finish them.
func (r *Resource) checkWritable(ctx context.Context, database string) error {
	var readOnly bool
	err := r.pool.Do(ctx, func(g *schema.Guard) (err error) {
		readOnly, err = g.ReadOnly(ctx)
		return err
	})
	if err != nil || !readOnly {
		return err
	}
	if r.isHome(database) && r.wroteUnmarked.Load() {
		return nil
	}
	return fmt.Errorf("the server %s is read-only; phase two waits for a primary", r.pin.Server.Name)
}

// Rollback undoes a branch on the server that the address leads to now. If the undo row is not there,
// it succeeds only where that proves that there is nothing to undo. Otherwise the coordinator tries another client.
func (p *phaseTwo) Rollback(ctx context.Context, b tclink.Branch) error {
	if b.Data == protocol.LocksOnly {
		return nil
	}
	origin, hasOrigin, err := follow.ParseOrigin(b.Data)
	if err != nil {
		return err
	}
	// The old primary has the undo row too, and would take the rollback without complaint. Only a new connection can tell.
	current, err := p.endpoint.servers.Fresh(ctx)
	if err != nil {
		return err
	}
	server := current
	if hasOrigin && b.Resolution != tclink.ResolveKeep {
		server, err = p.chooseServer(ctx, b, origin, current)
	} else {
		err = current.checkWritable(ctx, p.database)
	}
	if err != nil {
		return err
	}
	return p.RollbackOn(ctx, server.pool, b)
}

// chooseServer returns a server that has the branch's undo row, or would have it if phase one had committed.
func (p *phaseTwo) chooseServer(ctx context.Context, b tclink.Branch, origin follow.Origin, current *Resource) (*Resource, error) {
	if current.ran(origin, p.database) {
		if origin.Mark == "" { // it was read-only then already
			return current, nil
		}
		return current, current.checkWritable(ctx, p.database)
	}
	unwritable := current.checkWritable(ctx, p.database)
	if unwritable == nil {
		if found, err := p.HasRow(ctx, current.pool, b); found || err != nil {
			return current, err
		}
	}
	if former := p.formerServer(ctx, origin, current); former != nil {
		return former, nil
	}
	if unwritable != nil {
		return nil, unwritable
	}
	database := current.stored(p.database)
	marks, _, err := current.readMarks(ctx, database, toWrite)
	if err != nil {
		return nil, err
	}
	if !marks.Vouch(origin, current.pin.Server.ID, database) {
		return nil, p.strangers.Decline(ctx, p.endpoint.link.Logger(), b.Resource, origin, current.ownMark(database).Origin())
	}
	return current, nil
}

// ran reports whether this process knows, without asking, that a branch ran in this database of this server.
func (r *Resource) ran(origin follow.Origin, database string) bool {
	if origin.Server != r.pin.Server.ID || origin.Database != r.stored(database) {
		return false
	}
	_, seen := r.seenMarks.Load(origin.Mark)
	return seen || origin.Mark == ""
}

// formerServer returns the server that ran a branch, if the address has left it and it still takes writes.
// The application's older connections may have written there what the new server will never get.
func (p *phaseTwo) formerServer(ctx context.Context, origin follow.Origin, current *Resource) *Resource {
	former, found := p.endpoint.servers.Find(origin.Server)
	if !found || former == current || !former.ran(origin, p.database) {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, follow.FormerServerFor)
	defer cancel()
	if former.checkWritable(ctx, p.database) != nil {
		return nil
	}
	return former
}

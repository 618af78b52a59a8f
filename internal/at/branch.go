package at

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/seatamysql/seatamysql/internal/at/capture"
	"github.com/seatamysql/seatamysql/internal/at/javaundo"
	"github.com/seatamysql/seatamysql/internal/at/lockkey"
	"github.com/seatamysql/seatamysql/internal/at/record"
	"github.com/seatamysql/seatamysql/internal/at/undolog"
	"github.com/seatamysql/seatamysql/internal/dsn"
	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
)

// reportFor bounds the report of a failed phase one, which only saves a defence row.
const reportFor = 2 * time.Second

// Branch is the work of one local transaction. Without an xid it only respects locks.
type Branch struct {
	XID     string
	Changes []rowimage.Change
	Locks   lockkey.Set
	Size    capture.Size

	java javaundo.Record // the changes again, if that is the format

	usedFullText bool // see capture.Effect

	taken   *keyIndex // of Locks.Take
	indexed int       // how many of those this branch has entered
	decided int       // how many of them a committed read has found free of others' locks
}

// Add adds the effect of a statement that has just run on g. After an error, the caller must roll the statement back.
func (r *Resource) Add(ctx context.Context, g *schema.Guard, b *Branch, effect *capture.Effect) error {
	if len(effect.Changes) > 0 && r.Format() == dsn.FormatJackson {
		record, err := r.addJava(ctx, g, b.java, effect.Changes)
		if err != nil {
			return err
		}
		b.java = record
	}
	b.Changes = append(b.Changes, effect.Changes...)
	b.Locks.Add(effect.Locks)
	b.usedFullText = b.usedFullText || effect.UsedFullText
	b.Size.Rows, b.Size.Bytes = b.Size.Rows+effect.Size.Rows, b.Size.Bytes+effect.Size.Bytes
	return nil
}

// Keys returns all of its locks.
func (b *Branch) Keys() []lockkey.Key { return slices.Concat(b.Locks.Take, b.Locks.Check) }

// wrote reports whether the branch has taken a lock. The index is built on demand, as few statements ask.
func (b *Branch) wrote(key lockkey.Key) bool {
	// A branch that has gone back to a savepoint shares its index with the branch that it was since.
	if b.taken == nil || b.indexed != b.taken.length {
		b.taken, b.indexed = &keyIndex{keys: map[lockkey.Key]bool{}}, 0
	}
	for _, key := range b.Locks.Take[b.indexed:] {
		b.taken.keys[key] = true
	}
	b.indexed = len(b.Locks.Take)
	b.taken.length = b.indexed
	return b.taken.keys[key]
}

// keyIndex is the first keys of a list, as a set.
type keyIndex struct {
	keys   map[lockkey.Key]bool
	length int
}

// Wait says how to wait for locks.
type Wait struct {
	Until     time.Time // zero does not wait
	HoldsRows bool      // the waiter holds row locks that a holder's rollback may need
}

// eachClaim makes a claim for each resource id of each database that the keys are in, the DSN's own last.
func (r *Resource) eachClaim(ctx context.Context, p purpose, xid string, keys []lockkey.Key, w Wait, claim func(database string, c tclink.Claim) error) error {
	var databases []string
	for _, key := range keys {
		if name := key.Table.Schema; !slices.Contains(databases, name) {
			databases = append(databases, name)
		}
	}
	if at := slices.IndexFunc(databases, r.isHome); at >= 0 {
		databases = moveToEnd(databases, databases[at])
	}
	for _, database := range databases {
		ids, err := r.lockIDs(ctx, database, p)
		if err != nil {
			return err
		}
		for _, id := range ids {
			err := claim(database, tclink.Claim{
				XID: xid, Resource: id, Keys: lockkey.Format(id, database, keys), Wait: max(time.Until(w.Until), 0), HoldsRows: w.HoldsRows,
			})
			switch {
			case errors.Is(err, tclink.ErrTooLarge):
				return refusal.New("%w; change fewer rows in one local transaction", err)
			case errors.Is(err, tclink.ErrConflict):
				r.contention.note(keys)
			}
			if err != nil {
				return fmt.Errorf("seata: %w", err)
			}
		}
	}
	return nil
}

// Check returns nil once no other global transaction holds any of the keys.
func (r *Resource) Check(ctx context.Context, xid string, keys []lockkey.Key, w Wait) error {
	return r.eachClaim(ctx, toRead, xid, keys, w, func(_ string, c tclink.Claim) error { return r.link.Check(ctx, c) })
}

// Reserve is Check, but it also keeps the caller's place in the queue for the keys.
func (r *Resource) Reserve(ctx context.Context, xid string, keys []lockkey.Key, w Wait) error {
	start := time.Now()
	err := r.eachClaim(ctx, toRead, xid, keys, w, func(_ string, c tclink.Claim) error { return r.link.Reserve(ctx, c) })
	if time.Since(start) > time.Millisecond { // longer than a round trip should take, so the keys are still contended
		r.contention.note(keys)
	}
	return err
}

// Prepare wins the branch's locks and registers it. It returns zero if there is nothing to undo.
// The caller must hold the rows, so that branches on the same row are registered in the order that they commit.
func (r *Resource) Prepare(ctx context.Context, b *Branch, w Wait) (id int64, err error) {
	if len(b.Changes) == 0 {
		return 0, r.Check(ctx, b.XID, b.Keys(), w)
	}
	if !covers(b.Locks.Take, b.Locks.Check) {
		// With the keys to take, so that the wait ends if one of their holders needs the rows back.
		if err := r.Check(ctx, b.XID, b.Keys(), w); err != nil {
			return 0, err
		}
	}
	home, err := r.identify(ctx, r.Home(), toWrite)
	if err != nil {
		return 0, err
	}
	r.wroteUnmarked.Store(!home.marked)
	// Locks belong to a resource id, so those under other ids need branches of their own. Being older, these outlast the undo.
	err = r.eachClaim(ctx, toWrite, b.XID, b.Locks.Take, w, func(database string, c tclink.Claim) (err error) {
		if c.Resource == r.id && r.isHome(database) {
			id, err = r.link.Register(ctx, protocol.BranchAT, c, home.data)
			return err
		}
		return r.registerLocks(ctx, database, c)
	})
	if err == nil && id == 0 {
		id, err = r.link.Register(ctx, protocol.BranchAT, tclink.Claim{XID: b.XID, Resource: r.id}, home.data)
	}
	return id, err
}

// registerLocks takes locks in a branch that has no undo row.
func (r *Resource) registerLocks(ctx context.Context, database string, c tclink.Claim) error {
	data := protocol.LocksOnly
	if r.isHome(database) && r.link.Ready(ctx) == nil && !r.link.Extended() {
		// Apache's server may roll this branch back first. Whoever gets it has our undo_log, and undoes the rest before the locks go.
		data = tclink.MoreLocks
	}
	r.serveOther(c.Resource, database)
	_, err := r.link.Register(ctx, protocol.BranchAT, c, data)
	return err
}

func covers(have, want []lockkey.Key) bool {
	if len(want) == 0 {
		return true
	}
	set := make(map[lockkey.Key]bool, len(have))
	for _, key := range have {
		set[key] = true
	}
	return !slices.ContainsFunc(want, func(key lockkey.Key) bool { return !set[key] })
}

func (r *Resource) encode(b *Branch, id int64, maxPacket int) (undolog.Entry, error) {
	if r.Format() == dsn.FormatJackson {
		return undolog.JavaEntry(b.XID, id, &b.java, maxPacket)
	}
	entry := r.encoder.Encode(b.Changes)
	entry.XID, entry.BranchID = b.XID, id
	return entry, nil
}

// Commit stores the undo row of a prepared branch and commits the local transaction, in one round trip.
// After an error the caller must roll back.
func (r *Resource) Commit(ctx context.Context, conn *sqlconn.Conn, b *Branch, id int64) error {
	commit := sqlconn.Text(commitOnly)
	if id == 0 {
		return conn.Run(ctx, commit)
	}
	entry, err := r.encode(b, id, conn.MaxPacket())
	if err != nil {
		return err
	}
	r.home.Expect()
	adoptions := record.NewAdoptions(b.Changes)
	probes, err := adoptions.CanProbe(ctx, conn)
	if err != nil {
		return err
	}
	if probes {
		err = conn.Run(ctx, slices.Concat(adoptions.Probes(), entry.Insert(r.undoTable.Load(), conn.MaxPacket()), []*sqlconn.Query{commit})...)
	}
	if !probes || adoptions.Stopped(err) {
		err = r.commitWithOrphans(ctx, conn, b, id, adoptions, commit)
	}
	switch {
	case err == nil:
		return nil
	case sqlconn.IsError(err, sqlconn.ErrDuplicateKey):
		return fmt.Errorf("seata: %w: it rolled back before this branch could commit", tclink.ErrNotActive)
	case sqlconn.IsError(err, sqlconn.ErrNoSuchTable, sqlconn.ErrTableDenied, sqlconn.ErrNoSuchSavepoint):
		// Only these errors are sure to precede COMMIT. A rollback could not write its defence row after most of them.
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), reportFor)
		defer cancel()
		_ = r.link.ReportFailed(ctx, protocol.BranchAT, tclink.Branch{XID: b.XID, ID: id, Resource: r.id})
	}
	return undolog.Missing(r.Home(), err)
}

// commitWithOrphans is the rest of Commit for a branch that has supplied the parent of old orphans.
func (r *Resource) commitWithOrphans(ctx context.Context, conn *sqlconn.Conn, b *Branch, id int64, found *record.Adoptions, commit *sqlconn.Query) error {
	if err := found.Note(ctx, conn); err != nil {
		return err
	}
	entry, err := r.encode(b, id, conn.MaxPacket())
	if err != nil {
		return err
	}
	return conn.Run(ctx, append(entry.Insert(r.undoTable.Load(), conn.MaxPacket()), commit)...)
}

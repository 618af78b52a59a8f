package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
)

// stepsToCluster adds to the applications' steps, before the one at index at, the step in which the release's
// single coordinator becomes a cluster. The leader is killed right after that, and again before the last
// application is upgraded. With clients first, that is after it.
func (w *world) stepsToCluster(apps []upgradeStep, at int) []upgradeStep {
	r := w.replicas
	open := &openTransaction{addrs: r.addrs(), record: w.record}
	form := upgradeStep{coordinatorUpgraded, func(ctx context.Context) error {
		if err := open.begin(ctx); err != nil {
			return err
		}
		r.members[0].Kill()
		return r.form(ctx, w.seataTC)
	}}
	killLeader := upgradeStep{"leader" + killSuffix, func(ctx context.Context) error {
		leader, err := r.awaitLeader(ctx, nobody)
		if err != nil {
			return err
		}
		return r.kill(ctx, leader, r.holdPastElection(ctx, leader, 0))
	}}
	killAndFinish := upgradeStep{killLeader.kind, func(ctx context.Context) error {
		if err := killLeader.take(ctx); err != nil {
			return err
		}
		return open.finish(ctx)
	}}
	last := max(at, len(apps)-1)
	return slices.Concat(apps[:at], []upgradeStep{form, killLeader}, apps[at:last], []upgradeStep{killAndFinish}, apps[last:])
}

// openTransaction is begun on the release's coordinator, and rolled back by the cluster.
// The bank leaves unfinished transactions too, but only by chance.
type openTransaction struct {
	addrs  string
	record *record
	claim  tclink.Claim
	undone atomic.Bool
}

func (o *openTransaction) begin(ctx context.Context) error {
	c, err := tclink.New(tclink.Config{Addrs: o.addrs})
	if err != nil {
		return err
	}
	defer c.Close()
	o.claim = tclink.Claim{Resource: "upgrade", Keys: "open:1"}
	o.claim.XID, err = c.Begin(ctx, "open", time.Hour)
	if err != nil {
		return err
	}
	_, err = c.Register(ctx, protocol.BranchAT, o.claim, "")
	return err
}

func (o *openTransaction) finish(ctx context.Context) error {
	c, err := tclink.New(tclink.Config{Addrs: o.addrs})
	if err != nil {
		return err
	}
	defer c.Close()
	c.Serve(o.claim.Resource, protocol.BranchAT, o)
	switch err := c.Check(ctx, tclink.Claim{Resource: o.claim.Resource, Keys: o.claim.Keys}); {
	case err == nil:
		o.record.violate(violation{"the cluster lost a lock of the single coordinator", o.claim.XID})
	case !errors.Is(err, tclink.ErrConflict):
		return err
	}
	err = poll(ctx, func(ctx context.Context) error {
		outcome, _, err := c.End(ctx, protocol.GlobalRollback, o.claim.XID, time.Second)
		if err == nil && !outcome.Status.IsEnded() {
			return fmt.Errorf("%s has the status %v", o.claim.XID, outcome.Status)
		}
		return err
	})
	if err == nil && !o.undone.Load() {
		o.record.violate(violation{"the cluster lost a branch of the single coordinator", o.claim.XID})
	}
	return err
}

// Commit implements tclink.Handler.
func (o *openTransaction) Commit(_ context.Context, b tclink.Branch, done func(error)) {
	o.record.violate(violation{"a branch was committed unasked", b.XID})
	done(nil)
}

// Rollback implements tclink.Handler.
func (o *openTransaction) Rollback(context.Context, tclink.Branch) error {
	o.undone.Store(true)
	return nil
}

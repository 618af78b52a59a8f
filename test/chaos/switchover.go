package main

import (
	"context"
	"sync"
	"time"

	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
)

const (
	demotion = "database: switchover, old primary stays up"
	failover = "database: switchover, old primary killed"
)

// primary is whichever server of a pair takes the writes.
type primary struct{ *mysqltest.Pair }

func (p primary) Kill() { p.Primary.Kill() }

func (p primary) Restart(ctx context.Context) error { return p.Primary.Restart(ctx) }

// databaseFaults lists the faults of the servers themselves, which come one at a time.
func (w *world) databaseFaults() []fault {
	if w.pair == nil {
		return []fault{killFault("database", w.database)}
	}
	kill := killFault("database", primary{w.pair})
	switchover := func(kind string, strike func(context.Context, time.Duration) error) fault {
		return fault{kind, []*sync.Mutex{kill.targets[0]}, w.timeout, func(ctx context.Context, _ int, length time.Duration) error {
			return strike(ctx, length)
		}}
	}
	return []fault{kill, switchover(demotion, w.demote), switchover(failover, w.failOver)}
}

// demote makes the primary a replica, and leaves the applications' connections on it for a while.
func (w *world) demote(ctx context.Context, linger time.Duration) error {
	if err := w.fence(ctx); err != nil {
		return err
	}
	if err := w.promote(ctx); err != nil {
		return err
	}
	sleep(ctx, linger)
	for _, l := range w.toDatabase() {
		l.CutStale()
	}
	return nil
}

// failOver kills the primary once the replica has all its commits, as semi-synchronous replication would ensure.
func (w *world) failOver(ctx context.Context, _ time.Duration) error {
	if err := w.fence(ctx); err != nil {
		return err
	}
	old := w.pair.Primary
	old.Kill()
	w.retarget(w.pair.Replica) // it comes back writable, so nobody must reach it
	if err := old.Restart(ctx); err != nil {
		return err
	}
	return w.promote(ctx)
}

// fence stops the primary's writes, and waits until the replica has them all.
func (w *world) fence(ctx context.Context) error {
	// The server waits for running writes and holds up new ones, among them those that a running write is waiting for.
	for {
		err := w.pair.Primary.Exec(ctx, "SET lock_wait_timeout=1", "SET GLOBAL read_only=1")
		if err == nil {
			return w.pair.CatchUp(ctx)
		}
		if !sqlconn.IsError(err, sqlconn.ErrLockWaitTimeout) {
			return err
		}
	}
}

func (w *world) promote(ctx context.Context) error {
	if err := w.pair.Swap(ctx); err != nil {
		return err
	}
	if err := w.pair.Attach(ctx); err != nil {
		return err
	}
	w.retarget(w.pair.Primary)
	return w.pair.Primary.Exec(ctx, "SET GLOBAL read_only=0")
}

// retarget sends all new connections to a server.
func (w *world) retarget(server *mysqltest.Server) {
	for _, l := range w.toDatabase() {
		l.Retarget(server.Addr())
	}
}

func (w *world) toDatabase() []*link {
	links := []*link{w.auditLink}
	for _, a := range w.apps {
		links = append(links, a.toDatabase)
	}
	return links
}

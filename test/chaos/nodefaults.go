package main

import (
	"bytes"
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/seatamysql/seatamysql/internal/testkit/relay"
)

const (
	// shortestNodeFault is longer than the pause between a leader's heartbeats, so that a partition meets one.
	shortestNodeFault = 250 * time.Millisecond
	longestNodeFault  = time.Minute
	// commitsBeforeElection shows that the bank is at work when a leader is lost, and not stalled by other faults.
	commitsBeforeElection = 5
	// electionTime is the longest for which a follower waits for its leader.
	electionTime = 1600 * time.Millisecond
)

// nodeFault is one kind of failure in a cluster. A strike returns once the failure is over.
type nodeFault struct {
	kind   string
	strike func(ctx context.Context, leader, follower int, length time.Duration) error
}

// injury breaks a member, calls hold, and mends the member.
type injury func(ctx context.Context, victim int, hold func() error) error

// hop is one direction of a connection between two members.
type hop struct{ caller, callee, from, to int }

func kindsOf(faults []nodeFault) (kinds []string) {
	for _, f := range faults {
		kinds = append(kinds, f.kind)
	}
	return kinds
}

func (r *replicas) faults() []nodeFault {
	cutOff := r.partition(func(h hop, victim int) bool { return h.from == victim || h.to == victim })
	faults := []nodeFault{
		{"all nodes" + killSuffix, func(ctx context.Context, _, _ int, length time.Duration) error {
			r.each(func(_ int, m *member) { m.Kill() })
			sleep(ctx, length%time.Second)
			return r.restartAll(ctx)
		}},
		{"leader: cut off until about the election", func(ctx context.Context, leader, _ int, length time.Duration) error {
			return cutOff(ctx, leader, holdFor(ctx, electionTime/2+length%(electionTime/2)))
		}},
		{"follower: cut off from the leader alone", func(ctx context.Context, leader, follower int, length time.Duration) error {
			between := func(h hop, victim int) bool {
				return h.from == victim && h.to == leader || h.from == leader && h.to == victim
			}
			return r.partition(between)(ctx, follower, holdFor(ctx, length))
		}},
	}
	for _, i := range []struct {
		name   string
		injure injury
	}{
		{"kill -9", r.kill},
		{"SIGSTOP", r.freeze},
		{"wiped", r.wipe},
		{"cut off", cutOff},
		// A route that fails one way loses packets in that direction, on every connection.
		{"one way: it is not heard", r.partition(func(h hop, victim int) bool { return h.from == victim })},
		{"one way: it hears nothing", r.partition(func(h hop, victim int) bool { return h.to == victim })},
		// A firewall goes by who opened the connection.
		{"one way: it cannot call", r.partition(func(h hop, victim int) bool { return h.caller == victim })},
		{"one way: it cannot be called", r.partition(func(h hop, victim int) bool { return h.callee == victim })},
	} {
		faults = append(faults,
			nodeFault{"leader: " + i.name, func(ctx context.Context, leader, _ int, length time.Duration) error {
				return i.injure(ctx, leader, r.holdPastElection(ctx, leader, length))
			}},
			nodeFault{"follower: " + i.name, func(ctx context.Context, _, follower int, length time.Duration) error {
				return i.injure(ctx, follower, holdFor(ctx, length))
			}})
	}
	return faults
}

func holdFor(ctx context.Context, length time.Duration) func() error {
	return func() error {
		sleep(ctx, length)
		return ctx.Err()
	}
}

// holdPastElection makes a fault of the leader last until the others have replaced it, and then for length.
func (r *replicas) holdPastElection(ctx context.Context, leader int, length time.Duration) func() error {
	return func() error {
		if _, err := r.awaitLeader(ctx, leader); err != nil {
			return err
		}
		return holdFor(ctx, length)()
	}
}

func (r *replicas) kill(ctx context.Context, victim int, hold func() error) error {
	r.members[victim].Kill()
	if err := hold(); err != nil {
		return err
	}
	return r.members[victim].Restart(ctx)
}

func (r *replicas) freeze(_ context.Context, victim int, hold func() error) error {
	if err := r.members[victim].signal(syscall.SIGSTOP); err != nil {
		return err
	}
	return errors.Join(hold(), r.members[victim].signal(syscall.SIGCONT))
}

// wipe is over only when the member has its vote again. Until then, the loss of another would stop the cluster.
func (r *replicas) wipe(ctx context.Context, victim int, hold func() error) error {
	if err := r.kill(ctx, victim, func() error {
		return errors.Join(os.RemoveAll(r.members[victim].data), hold())
	}); err != nil {
		return err
	}
	return r.awaitReady(ctx)
}

// partition holds back what travels on the blocked hops. As with TCP, that arrives late if the connection survives.
func (r *replicas) partition(blocked func(h hop, victim int) bool) injury {
	return func(_ context.Context, victim int, hold func() error) error {
		var met atomic.Bool
		for callee, m := range r.members {
			m.front.SetBarrier(func(opening []byte, d relay.Direction) bool {
				caller := r.caller(opening)
				h := hop{caller: caller, callee: callee, from: caller, to: callee}
				if d == relay.ToClient {
					h.from, h.to = callee, caller
				}
				if caller == nobody || !blocked(h, victim) {
					return false
				}
				met.Store(true)
				return true
			})
			defer m.front.SetBarrier(nil)
		}
		if err := hold(); err != nil || met.Load() {
			return err
		}
		return errMissed
	}
}

// caller returns the member that opened a connection with these bytes.
func (r *replicas) caller(opening []byte) int {
	return slices.IndexFunc(r.members, func(m *member) bool {
		return bytes.Contains(opening, []byte("\r\nSeata-From: "+m.front.Addr()+"\r\n"))
	})
}

// dealNodeFaults strikes with one fault after another until end, and deals the whole deck at least once.
// The next may come before a member has caught up with what it missed in the last.
func (w *world) dealNodeFaults(ctx context.Context, end time.Time) error {
	random := rand.New(rand.NewPCG(w.seed, math.MaxUint64))
	r := w.replicas
	deck := r.faults()
	for n := 0; n < len(deck) || time.Now().Before(end); n++ {
		if n%len(deck) == 0 {
			random.Shuffle(len(deck), func(i, j int) { deck[i], deck[j] = deck[j], deck[i] })
		}
		f := deck[n%len(deck)]
		sleep(ctx, time.Duration(random.Int64N(int64(w.nodeFault/2))))
		if !w.histories && !strings.HasPrefix(f.kind, "follower") {
			if err := w.awaitCommits(ctx, w.record.count(committed)+commitsBeforeElection); err != nil {
				return err
			}
		}
		leader, err := r.awaitLeader(ctx, nobody)
		if err != nil {
			return err
		}
		follower := (leader + 1 + random.IntN(w.nodes-1)) % w.nodes
		length := shortestNodeFault + time.Duration(random.Int64N(int64(w.nodeFault-shortestNodeFault)))
		w.record.history.Printf("node %d leads, and node %d is the follower of the next fault", leader, follower)
		if err := w.record.strike(f.kind, leader, length, func() error { return f.strike(ctx, leader, follower, length) }); err != nil {
			return err
		}
	}
	return nil
}

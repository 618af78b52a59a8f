package main

import (
	"bytes"
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/seatamysql/seatamysql/internal/testkit/relay"
)

// ambushFor is how long a fault waits for the request that it is meant for.
const ambushFor = 3 * time.Second

const killSuffix = ": kill -9"

var errMissed = errors.New("no traffic met the fault")

// fault is one kind of failure. A strike returns once the failure is over.
type fault struct {
	kind    string
	targets []*sync.Mutex // each suffers one fault at a time
	longest time.Duration
	strike  func(ctx context.Context, target int, length time.Duration) error
}

// killable is a server or an application.
type killable interface {
	Kill()
	Restart(context.Context) error
}

// link is a relay between one application and a server.
type link struct {
	*relay.Relay
	busy sync.Mutex
}

// deck lists the faults, the common ones more than once. It is dealt whole, so that a short run meets every kind.
func (w *world) deck() []fault {
	apps := killFault("application", w.apps...)
	apps.targets = make([]*sync.Mutex, len(w.apps)) // all may be down at once
	for i := range w.apps {
		apps.targets[i] = new(sync.Mutex)
	}
	commit := func(data []byte) bool {
		return bytes.Contains(data, []byte("XA PREPARE")) || bytes.Contains(data, []byte("COMMIT")) && !bytes.Contains(data, []byte("COMMITTED"))
	}
	deck := append(w.linkFaults("database", w.databaseLink, "commit", commit), apps, apps)
	if nodes := w.coordinator.nodes(); len(nodes) > 0 {
		coordinator := killFault("coordinator", nodes...)
		deck = append(deck, coordinator, coordinator)
	}
	deck = append(deck, w.databaseFaults()...)
	if !w.cluster {
		deck = append(deck, w.linkFaults("coordinator", w.coordinatorLink, "request", func([]byte) bool { return true })...)
	}
	return deck
}

// killFault kills one of the victims at a time.
func killFault[Victim killable](name string, victims ...Victim) fault {
	f := fault{kind: name + killSuffix, longest: time.Second, strike: func(ctx context.Context, i int, down time.Duration) error {
		victims[i].Kill()
		sleep(ctx, down)
		return victims[i].Restart(ctx)
	}}
	busy := new(sync.Mutex)
	for range victims {
		f.targets = append(f.targets, busy)
	}
	return f
}

func (w *world) databaseLink(app int) *link { return w.apps[app].toDatabase }

// coordinatorLink returns the link that carries an application's requests: in a cluster, the one to the leader.
func (w *world) coordinatorLink(app int) *link {
	node := 0
	if w.replicated() {
		node = int(w.replicas.lastLeader.Load())
	}
	return w.apps[app].toCoordinator[node]
}

func (w *world) linkFaults(server string, linkOf func(app int) *link, request string, matches func([]byte) bool) []fault {
	var targets []*sync.Mutex
	for app := range w.apps {
		targets = append(targets, &linkOf(app).busy)
	}
	// This outlasts the timeout, and the 6 s of silence after which a client gives a link to the coordinator up.
	longest := max(w.timeout, 6*time.Second) + time.Second
	on := func(kind string, strike func(context.Context, *link, time.Duration) error) fault {
		return fault{server + ": " + kind, targets, longest, func(ctx context.Context, i int, length time.Duration) error {
			return strike(ctx, linkOf(i), length)
		}}
	}
	return []fault{
		on("connections cut", func(_ context.Context, l *link, _ time.Duration) error {
			if l.Connections() == 0 {
				return errMissed
			}
			l.Cut()
			return nil
		}),
		on("connections hung, then resumed", func(ctx context.Context, l *link, length time.Duration) error {
			l.Hang()
			sleep(ctx, length)
			l.Resume()
			return nil
		}),
		on("connection hung at a "+request+", then cut", func(ctx context.Context, l *link, length time.Duration) error {
			err := l.ambush(ctx, matches, 0, relay.Hang)
			if err == nil {
				sleep(ctx, length)
				l.Cut()
			}
			return err
		}),
		on(request+" delivered late", func(ctx context.Context, l *link, length time.Duration) error {
			return l.ambush(ctx, matches, length, relay.Pass)
		}),
		on("reply to a "+request+" lost", func(ctx context.Context, l *link, _ time.Duration) error {
			return l.ambush(ctx, matches, 0, relay.LoseReply)
		}),
	}
}

// ambush holds the next matching request for delay, and then gives it the verdict.
func (l *link) ambush(ctx context.Context, matches func([]byte) bool, delay time.Duration, verdict relay.Verdict) error {
	var over atomic.Bool
	struck := make(chan struct{})
	l.SetFilter(func(d relay.Direction, data []byte) relay.Verdict {
		if d != relay.ToServer || !matches(data) || over.Swap(true) {
			return relay.Pass
		}
		sleep(ctx, delay)
		close(struck)
		return verdict
	})
	defer l.SetFilter(nil)
	select {
	case <-struck:
	case <-time.After(ambushFor):
		if !over.Swap(true) {
			return errMissed
		}
		<-struck
	}
	return nil
}

// injectFaults deals the deck, and a cluster's own faults beside it, for the run's duration. On a cluster it
// goes on until each of those has been dealt. Then it calls ended, and returns when all faults have healed.
func (w *world) injectFaults(ctx context.Context, deck []fault, ended func()) error {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	dealing, stop := context.WithCancel(ctx)
	var dealers sync.WaitGroup
	if len(deck) > 0 {
		dealers.Go(func() { w.deal(ctx, dealing, deck, fail) })
	}
	end := time.Now().Add(w.duration)
	if w.replicated() {
		if err := w.dealNodeFaults(ctx, end); err != nil {
			fail(err)
		}
	}
	sleep(ctx, time.Until(end))
	stop()
	ended()
	dealers.Wait()
	return context.Cause(ctx)
}

// deal begins faults until dealing ends, and returns when all have healed. They overlap.
func (w *world) deal(ctx, dealing context.Context, deck []fault, fail func(error)) {
	random := rand.New(rand.NewPCG(w.seed, 0))
	var striking sync.WaitGroup
	defer striking.Wait()
	for n := 0; ; n++ {
		if n%len(deck) == 0 {
			random.Shuffle(len(deck), func(i, j int) { deck[i], deck[j] = deck[j], deck[i] })
		}
		if !sleep(dealing, time.Duration(random.Int64N(2*int64(w.faultEvery)))) {
			return
		}
		f := deck[n%len(deck)]
		target, length := random.IntN(len(f.targets)), time.Duration(random.Int64N(int64(f.longest)))
		striking.Go(func() {
			f.targets[target].Lock()
			defer f.targets[target].Unlock()
			if dealing.Err() != nil {
				return
			}
			err := w.record.strike(f.kind, target, length, func() error { return f.strike(ctx, target, length) })
			if err != nil {
				fail(err)
			}
		})
	}
}

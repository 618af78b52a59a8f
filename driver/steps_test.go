package driver_test

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/testkit/relay"
	"github.com/seatamysql/seatamysql/tcclient"
	"github.com/seatamysql/seatamysql/tm"
)

// stepper runs one transfer again and again, and strikes it one step later each time.
// A step is a request to the database, or a message to or from the coordinator.
type stepper struct {
	*world
	toDatabase, toCoordinator *relay.Relay
	starter                   *tcclient.Client
	app                       *sql.DB

	left   atomic.Int32 // steps until the fault
	cancel atomic.Pointer[context.CancelFunc]
	struck chan struct{} // gets a value when a fault is complete
}

type fault struct {
	verdict relay.Verdict
	strike  func(*stepper) // beside the verdict
	mend    func(*stepper) // once the caller has its answer
}

func newStepper(t *testing.T, f fault) *stepper {
	s := &stepper{world: newWorld(t), struck: make(chan struct{}, 1)}
	database, through := s.relayDatabase()
	s.toDatabase, s.toCoordinator = database, relay.Start(t, s.addr)
	s.starter = s.dial(s.toCoordinator.Addr(), tcclient.WithProtocol("tcp"))
	s.app = s.open("seataProtocol=tcp&seataTC="+s.toCoordinator.Addr(), through)
	step := func(counts bool) relay.Verdict {
		if !counts || s.left.Add(-1) != 0 {
			return relay.Pass
		}
		go func() {
			if f.strike != nil {
				f.strike(s)
			}
			s.struck <- struct{}{}
		}()
		return f.verdict
	}
	s.toDatabase.SetFilter(func(d relay.Direction, _ []byte) relay.Verdict { return step(d == relay.ToServer) })
	s.toCoordinator.SetFilter(func(_ relay.Direction, frame []byte) relay.Verdict {
		const kindAt, ping = 9, 3
		return step(len(frame) <= kindAt || frame[kindAt] < ping)
	})
	return s
}

// transfer has an autocommit branch and a branch in a Tx.
func (s *stepper) transfer(commit bool, timeout time.Duration) error {
	ctx, cancel := context.WithTimeout(s.t.Context(), timeout)
	defer cancel()
	s.cancel.Store(&cancel)
	return tm.Run(ctx, s.starter, "transfer", func(ctx context.Context) error {
		if err := exec(ctx, s.app, withdraw); err != nil {
			return err
		}
		if err := inTx(ctx, s.app, "UPDATE a SET m = m + 100 WHERE id = 2"); err != nil {
			return err
		}
		return either(commit, nil, errAbort)
	}, tm.WithTimeout(timeout), tm.WithEndTimeout(2*timeout))
}

// try reports whether the transfer got as far as the step, and what its caller was told.
func (s *stepper) try(step int, f fault, commit bool, timeout time.Duration) (struck bool, told error) {
	s.await("a transfer that warms every connection", func() bool {
		defer s.settled()
		// A timeout would close the connection, and on a slow machine it would never get warm.
		return errors.Is(s.transfer(false, max(timeout, 10*time.Second)), errAbort)
	})
	s.left.Store(int32(step))
	told = s.transfer(commit, timeout)
	s.await("the step or the end", func() bool { return s.left.Load() <= 0 || s.stats().Transactions == 0 })
	struck = s.left.Swap(-1) <= 0
	if struck {
		<-s.struck
		if f.mend != nil {
			f.mend(s)
		}
	}
	s.settled()

	label := fmt.Sprintf("step %d, told: %v", step, told)
	whole, absent := []string{"900", "1100"}, []string{"1000", "1000"}
	switch got := []string{s.balance(1), s.balance(2)}; {
	case told == nil:
		require.Equal(s.t, whole, got, label)
	case errors.Is(told, tm.ErrOutcomeUnknown):
		require.Contains(s.t, [][]string{whole, absent}, got, label)
	default:
		require.Equal(s.t, absent, got, label)
	}
	require.NoError(s.t, exec(s.t.Context(), s.Plain, "UPDATE a SET m = 1000"))
	return struck, told
}

func (s *stepper) unplug(off bool) {
	for _, r := range []*relay.Relay{s.toDatabase, s.toCoordinator} {
		r.Refuse(off)
		r.Cut()
	}
}

func TestEachStepOfBothPhasesFails(t *testing.T) {
	const patience = 400 * time.Millisecond
	faults := map[string]fault{
		"the message is lost":    {verdict: relay.Cut},
		"its answer is lost":     {verdict: relay.LoseReply},
		"the context ends":       {verdict: relay.Pass, strike: func(s *stepper) { (*s.cancel.Load())() }},
		"the database drops all": {verdict: relay.Hang, strike: func(s *stepper) { s.unplug(false) }},
		"the connection hangs": {verdict: relay.Hang, strike: func(s *stepper) {
			time.Sleep(patience + patience/4)
			s.unplug(false)
		}},
		"the coordinator crashes": {verdict: relay.Hang, strike: func(s *stepper) {
			s.toCoordinator.Hang()
			assert.NoError(s.t, s.crashCoordinator())
			s.unplug(false)
			s.toCoordinator.Resume()
		}},
		"the application dies": {
			verdict: relay.Cut,
			strike: func(s *stepper) {
				s.unplug(true)
				(*s.cancel.Load())()
			},
			mend: func(s *stepper) {
				successor := s.open("")
				require.NoError(s.t, successor.Ping())
				s.settled()
				require.NoError(s.t, successor.Close())
				s.unplug(false)
			},
		},
	}
	together(t, faults, func(t *testing.T, f fault) {
		together(t, map[string]bool{"commit": true, "rollback": false}, func(t *testing.T, commit bool) {
			s := newStepper(t, f)
			for step, timeout := 1, patience; ; {
				struck, told := s.try(step, f, commit, timeout)
				switch {
				case struck:
					step, timeout = step+1, patience
				case told == nil || errors.Is(told, errAbort):
					t.Logf("%d steps", step-1)
					require.Greater(t, step, 12)
					return
				default: // the machine was too slow for the timeout
					timeout *= 2
					require.Less(t, timeout, time.Minute, told)
				}
			}
		})
	})
}

package engine

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	p "github.com/seatamysql/seatamysql/internal/wire/protocol"
)

const maxCrowdKeys = 8

// crowdShapes draw the keys of the i-th of n waiters.
func crowdShapes(random *rand.Rand, n int) map[string]func(i int) []int {
	return map[string]func(i int) []int{
		"one row":   func(int) []int { return []int{0} },
		"two rows":  func(int) []int { return []int{0, 1} },
		"chain":     func(i int) []int { return []int{i, i + 1} },
		"star":      func(i int) []int { return []int{0, i + 1} },
		"few rows":  func(int) []int { return random.Perm(12)[:1+random.IntN(maxCrowdKeys)] },
		"many rows": func(int) []int { return []int{random.IntN(n / 4), random.IntN(n / 4), random.IntN(n / 4)} },
	}
}

// crowd drives an engine's queues one slice at a time, in place of backlogLoop.
type crowd struct {
	*rig
	longest uint64 // the most steps in one hold of the mutex
}

func (c *crowd) Send(*p.Message) error { return nil }

func (c *crowd) locked(work func()) {
	c.e.mu.Lock()
	defer c.e.mu.Unlock()
	c.e.backlogged = true
	before := c.e.locks.steps
	work()
	c.longest = max(c.longest, c.e.locks.steps-before)
}

// slice reports whether more work is left.
func (c *crowd) slice() (more bool) {
	c.locked(func() { more = c.e.runSlice() })
	return more
}

// requireAtRest judges the queues by brute force: nobody could go on, and nobody waits in a cycle.
func (c *crowd) requireAtRest() {
	for c.slice() {
		continue
	}
	c.e.mu.Lock()
	defer c.e.mu.Unlock()
	first := map[string]*waiter{}
	for w := range c.e.locks.waiters {
		for _, key := range p.LockKeys(w.keys) {
			if first[key] == nil || serviceOrder(w, first[key]) < 0 {
				first[key] = w
			}
		}
	}
	waitsFor := map[*waiter][]*waiter{}
	for w := range c.e.locks.waiters {
		blocked := false
		for _, key := range p.LockKeys(w.keys) {
			switch h := c.e.locks.tables[tableKey{db, "t"}].holders[key]; {
			case h != nil && h.owner != w.owner && (!h.reserved || w.respectsPromises()):
				blocked = true
				waitsFor[w] = append(waitsFor[w], h.owner.waiters...)
			case h == nil && w.keepsOrder() && first[key] != w:
				blocked = true
				waitsFor[w] = append(waitsFor[w], first[key])
			}
		}
		require.True(c.t, blocked, "a waiter for %s was not woken", w.keys)
	}
	finished := map[*waiter]bool{}
	var descend func(w *waiter)
	descend = func(w *waiter) {
		if done, seen := finished[w]; seen {
			require.True(c.t, done, "a cycle through %s was not broken", w.keys)
			return
		}
		finished[w] = false
		for _, other := range waitsFor[w] {
			descend(other)
		}
		finished[w] = true
	}
	for w := range waitsFor {
		descend(w)
	}
}

func keyList(keys []int) string {
	return "t:" + strings.ReplaceAll(strings.Trim(fmt.Sprint(keys), "[]"), " ", ",")
}

// Whatever the shape of the queues, one hold of the mutex does a bounded number of steps. Requests
// arrive while earlier work is only partly done, and still no wake-up and no cycle is missed.
func TestCrowdsCostBoundedStepsAndMissNothing(t *testing.T) {
	for seed, n := range []int{12, 12, 40, 40, 200, 1500} {
		for name := range crowdShapes(nil, n) {
			t.Run(fmt.Sprint(name, " ", seed), func(t *testing.T) {
				random := rand.New(rand.NewPCG(uint64(seed), 1))
				c := &crowd{rig: start(t, Config{})}
				c.run(random, n, crowdShapes(random, n)[name])
				// Three parts of a slice may each run over, the search by one cycle through everyone.
				assert.LessOrEqual(t, c.longest, uint64(3*sliceSteps+2*n+20*maxCrowdKeys))
			})
		}
	}
}

func (c *crowd) run(random *rand.Rand, n int, shape func(i int) []int) {
	peer := c.e.Connect(c, "127.0.0.1:8091", &p.Message{Extension: p.Extension{Flags: p.FlagHello}})
	var requests int32
	claim := func(t *transaction, keys []int, wait time.Duration) {
		requests++
		m := p.Message{Type: p.BranchRegister, XID: t.XID, Resource: db, Keys: keyList(keys)}
		m.Wait = wait
		m.Flags = []p.Flags{0, 0, p.FlagHoldsRows, p.FlagReserve}[random.IntN(4)]
		if m.Flags == p.FlagReserve || random.IntN(10) == 0 {
			m.Type = p.LockQuery
		}
		c.locked(func() { c.e.claim(replier{peer: peer, id: requests}, &m) })
	}
	// Transactions end without the disk, so that a seed gives one order of events.
	end := func(t *transaction) {
		c.locked(func() {
			for len(t.waiters) > 0 {
				c.e.dequeue(t.waiters[0])
			}
			t.eachHold(c.e.release)
		})
	}
	all := make([]*transaction, n)
	for i := range all {
		xid := c.begin()
		c.locked(func() { all[i] = c.e.find(xid) })
		if i%3 == 0 {
			claim(all[i], shape(random.IntN(n))[:1], 0)
		}
	}
	for step := range 3 * n {
		t := all[random.IntN(n)]
		if step < n || random.IntN(2) == 0 {
			claim(t, shape(step%n), time.Hour)
		} else {
			end(t)
		}
		if random.IntN(4) > 0 {
			c.slice()
		}
		if step%(n/10) == 0 {
			c.requireAtRest()
		}
	}
	c.requireAtRest()
	require.NotZero(c.t, c.e.Stats().Waits)
	for _, t := range all {
		end(t)
	}
	c.requireAtRest()
	require.Zero(c.t, c.e.Stats().Locks+c.e.Stats().Waiters)
}

func TestAHandoverCostsTheSameInAnyCrowd(t *testing.T) {
	for _, flags := range []p.Flags{0, p.FlagHoldsRows} {
		cost := func(n int) uint64 {
			r := start(t, Config{})
			holder := r.holding("t:1")
			next := r.claim(r.begin(), "t:1,2", flags, time.Hour)
			for range n {
				r.claim(r.begin(), "t:1,2", flags, time.Hour)
			}
			steps := func() uint64 {
				r.e.mu.Lock()
				defer r.e.mu.Unlock()
				return r.e.locks.steps
			}
			before := steps()
			r.commit(holder)
			r.succeeds(next)
			return steps() - before
		}
		assert.Equal(t, cost(10), cost(2000))
	}
}

func TestACycleLongerThanASliceIsFound(t *testing.T) {
	r := start(t, Config{})
	xids := make([]string, sliceSteps)
	for i := range xids {
		xids[i] = r.begin()
		r.succeeds(r.claim(xids[i], fmt.Sprint("t:", i), p.FlagReserve, 0))
	}
	var last pending
	for i, xid := range xids {
		last = r.claim(xid, fmt.Sprint("t:", (i+1)%len(xids)), 0, time.Hour)
	}
	assert.True(t, r.await(last).Flags.Has(p.FlagDeadlock))
	assert.Equal(t, len(xids)-1, r.e.Stats().Waiters)
}

func TestCheckGoesThroughTheMutexAndTheDisk(t *testing.T) {
	r := start(t, Config{})
	briefly := func() error {
		ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
		defer cancel()
		return r.e.Check(ctx)
	}
	require.NoError(t, r.e.Check(t.Context()))

	r.e.mu.Lock()
	assert.ErrorIs(t, briefly(), errUnresponsive)
	assert.ErrorIs(t, briefly(), errUnresponsive)
	r.e.mu.Unlock()

	resume := r.holdSyncs()
	r.claim(r.begin(), "t:1", 0, 0)
	assert.Error(t, briefly())
	resume()
	require.NoError(t, r.e.Check(t.Context()))
}

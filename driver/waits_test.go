package driver_test

import (
	"context"
	"database/sql"
	"fmt"
	"math"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/testkit/relay"
	"github.com/seatamysql/seatamysql/tcclient"
	"github.com/seatamysql/seatamysql/tm"
)

// chain measures the longest run of round trips in which each request follows the reply before it.
type chain struct {
	mu     sync.Mutex
	length int
}

// follow counts the round trips through a relay. Its delay keeps a reply from coming before a request that is sent beside its own.
func (c *chain) follow(r *relay.Relay) {
	place := 0 // of the relay's latest request
	r.SetDelay(2 * time.Millisecond)
	r.SetFilter(func(d relay.Direction, _ []byte) relay.Verdict {
		c.mu.Lock()
		defer c.mu.Unlock()
		if d == relay.ToServer {
			place = c.length + 1
		} else {
			c.length = max(c.length, place)
			place = 0
		}
		return relay.Pass
	})
}

func (c *chain) now() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.length
}

// measured is an application whose every connection counts in one chain.
type measured struct {
	*world
	chain
	starter *tcclient.Client
	app     *sql.DB
}

func newMeasured(t *testing.T) *measured {
	m := &measured{world: newWorld(t)}
	toDatabase, through := m.relayDatabase()
	fromStarter, fromDriver := relay.Start(t, m.addr), relay.Start(t, m.addr)
	for _, r := range []*relay.Relay{toDatabase, fromStarter, fromDriver} {
		m.follow(r)
	}
	m.starter = m.dial(fromStarter.Addr())
	m.app = m.open("seataTC="+fromDriver.Addr(), through)
	return m
}

// fewest returns the least that work waits for. The first try warms up, and a heartbeat or a busy machine can lengthen any.
func (m *measured) fewest(want int, work func() (waits int)) int {
	fewest := math.MaxInt
	for try := 0; try < 200 && (try < 5 || fewest > want); try++ {
		fewest = min(fewest, work())
		m.settled()
	}
	return fewest
}

func TestATransferWaitsForFiveRoundTrips(t *testing.T) {
	m := newMeasured(t)
	assert.Equal(t, 5, m.fewest(5, func() int {
		start := m.now()
		require.NoError(t, tm.Run(t.Context(), m.starter, "transfer", func(ctx context.Context) error {
			require.NoError(t, exec(ctx, m.app, "UPDATE a SET m = m - ? WHERE id = ?", 1, 1))
			return exec(ctx, m.app, "UPDATE a SET m = m + ? WHERE id = ?", 1, 2)
		}))
		return m.now() - start
	}))
}

func TestATxWaitsForTwoRoundTripsMoreThanItsWrites(t *testing.T) {
	for _, level := range []sql.IsolationLevel{sql.LevelDefault, sql.LevelReadCommitted} {
		for _, writes := range []int{1, 4} {
			t.Run(fmt.Sprint(level, writes), func(t *testing.T) {
				m := newMeasured(t)
				assert.Equal(t, writes+2, m.fewest(writes+2, func() int {
					ctx, global, err := tm.Begin(t.Context(), m.starter, "order")
					require.NoError(t, err)
					defer m.end(global, true)
					start := m.now()
					tx, err := m.app.BeginTx(ctx, &sql.TxOptions{Isolation: level})
					require.NoError(t, err)
					for id := 1; id <= writes; id++ {
						require.NoError(t, exec(ctx, tx, "UPDATE a SET m = m + 1 WHERE id = ?", id))
					}
					require.NoError(t, tx.Commit())
					return m.now() - start
				}))
			})
		}
	}
}

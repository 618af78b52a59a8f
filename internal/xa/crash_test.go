package xa

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
	"github.com/seatamysql/seatamysql/internal/testkit/relay"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
	"github.com/seatamysql/seatamysql/observe"
	"github.com/seatamysql/seatamysql/tm"
)

func TestAnotherProcessFinishesAfterACrash(t *testing.T) {
	eachEnding(t, func(t *testing.T, result error) {
		f := newFixture(t)
		first := f.open("")
		ctx, tx := f.begin()
		require.NoError(t, try(ctx, first, take, 1))
		require.NoError(t, try(ctx, first, take, 99), "a branch that changes nothing")
		first.stop()
		require.Len(t, f.prepared(), 2)
		f.open("")
		require.NoError(t, end(ctx, tx, result))
		f.awaitBalances(after(result, "90 100 100"))
		require.Eventually(t, func() bool { return len(f.prepared()) == 0 }, patience, 5*time.Millisecond)
	})
}

func TestBranchesSurviveAServerCrash(t *testing.T) {
	t.Parallel()
	flags := []string{"--innodb-flush-log-at-trx-commit=1"}
	if mysqltest.New(t).Version().MySQLBefore("8.0.30") {
		// With a binary log, these servers answer XA PREPARE before it is durable. docs/xa.md warns of it.
		flags = append(flags, "--skip-log-bin")
	}
	server := mysqltest.OwnServer(t, mysqltest.Options{Flags: flags})
	f := fixtureOn(t, server.New(t, createAccounts, fillAccounts))
	p := f.open("")
	begin := func(account int) *tm.Transaction {
		ctx, tx, err := tm.Begin(t.Context(), f.tc, "test", tm.WithTimeout(time.Hour))
		require.NoError(t, err)
		require.NoError(t, try(ctx, p, take, account))
		return tx
	}
	kept, undone := begin(1), begin(2)
	require.NoError(t, server.Restart(t.Context()))
	require.Len(t, f.prepared(), 2)
	require.NoError(t, kept.Commit(t.Context()))
	require.NoError(t, undone.Rollback(t.Context()))
	f.awaitBalances("90 100 100")
}

func TestLostReplies(t *testing.T) {
	t.Parallel()
	for _, statement := range []string{"XA START", "XA END", "XA PREPARE", "XA COMMIT"} {
		t.Run(statement, func(t *testing.T) {
			f := newFixture(t)
			var link *relay.Relay
			p := f.open("", func(c *Config, _ *tclink.Config) {
				link = relay.Start(t, c.MySQL.Addr)
				c.MySQL.Addr, c.MySQL.Logger = link.Addr(), slog.NewLogLogger(slog.DiscardHandler, slog.LevelError)
			})
			var once sync.Once
			link.SetFilter(func(_ relay.Direction, data []byte) (verdict relay.Verdict) {
				if bytes.Contains(data, []byte(statement)) {
					once.Do(func() { verdict = relay.LoseReply })
				}
				return verdict
			})
			err := f.run(func(ctx context.Context) error { return try(ctx, p, take, 1) })
			assert.Equal(t, statement == "XA COMMIT", err == nil, "%v", err)
			assert.NotErrorIs(t, err, tm.ErrRollbackFailed)
			assert.Equal(t, after(err, "90 100 100"), f.balances())
		})
	}
}

func TestRollbackOvertakesPhaseOne(t *testing.T) {
	t.Parallel()
	t.Run("before XA START", func(t *testing.T) {
		f := newFixture(t)
		ctx, global := f.begin()
		p := f.open("", func(_ *Config, link *tclink.Config) {
			link.Observer = func(ctx context.Context, e observe.Event) (context.Context, func(error)) {
				if e.Op != observe.Branch {
					return ctx, nil
				}
				return ctx, func(error) { assert.NoError(t, global.Rollback(ctx)) }
			}
		})
		require.ErrorIs(t, try(ctx, p, take, 1), tclink.ErrNotActive)
		assert.Equal(t, "100 100 100", f.balances())
	})
	t.Run("before XA PREPARE", func(t *testing.T) {
		f := newFixture(t)
		ctx, global := f.begin()
		p := f.open("")
		tx, err := p.BeginTx(ctx, nil)
		require.NoError(t, err)
		require.NoError(t, try(ctx, tx, take, 1))
		require.NoError(t, global.Rollback(ctx))
		require.ErrorIs(t, tx.Commit(), tclink.ErrNotActive)
		require.NoError(t, try(t.Context(), p, take, 1))
		assert.Equal(t, "90 100 100", f.balances())
	})
}

func TestDuplicateAndEmptyDeliveries(t *testing.T) {
	eachEnding(t, func(t *testing.T, result error) {
		f := newFixture(t)
		owner, other := f.open(""), f.open("")
		ctx, _ := f.begin()
		tx, err := owner.BeginTx(ctx, nil)
		require.NoError(t, err)
		require.NoError(t, try(ctx, tx, take, 1))
		i, v := owner.r.tracked()[0].id, map[error]verb{nil: commit, errAbort: rollback}[result]
		require.ErrorIs(t, other.r.finish(ctx, i, "", v), errAttached, "active")
		require.NoError(t, tx.Commit())
		require.ErrorIs(t, other.r.finish(ctx, i, "", v), errAttached, "prepared")

		var deliveries sync.WaitGroup
		for n := range 8 {
			p := []process{owner, other}[n%2]
			deliveries.Go(func() {
				p.deliver(t, i, v)
				assert.Empty(t, f.prepared(), "a delivery was acknowledged before it took effect")
				assert.Equal(t, after(result, "90 100 100"), f.balances())
			})
			deliveries.Go(func() { p.deliver(t, id{i.xid, 1}, v) })
		}
		deliveries.Wait()
	})
}

// deliver repeats a request until it is acknowledged, as the coordinator would.
func (p process) deliver(t *testing.T, i id, v verb) {
	assert.Eventually(t, func() bool { return p.r.finish(t.Context(), i, "", v) == nil }, patience, time.Millisecond)
}

func TestRollbackRacesPhaseOne(t *testing.T) {
	f := newFixture(t, "CREATE TABLE sale (id INT)")
	registered := make(chan struct{}, 1)
	p := f.open("", func(_ *Config, link *tclink.Config) {
		link.Observer = func(ctx context.Context, e observe.Event) (context.Context, func(error)) {
			if e.Op != observe.Branch {
				return ctx, nil
			}
			return ctx, func(error) { registered <- struct{}{} }
		}
	})
	for n := range 60 {
		ctx, global := f.begin()
		var write sync.WaitGroup
		write.Go(func() { _ = try(ctx, p, "INSERT INTO sale VALUES (?)", n) }) // either outcome is right
		<-registered
		time.Sleep(time.Duration(n) * 25 * time.Microsecond)
		require.NoError(t, global.Rollback(ctx))
		write.Wait()
		require.Empty(t, f.prepared())
		require.Empty(t, p.r.tracked())
	}
	assert.Empty(t, f.Column("SELECT id FROM sale"))
}

// Servers lose about one in a hundred commits that race a closing session unguarded.
func TestCommitRacesAClosingSession(t *testing.T) {
	f := newFixture(t, "CREATE TABLE sale (id INT PRIMARY KEY)")
	owner, other := f.open(""), f.open("")
	const branches = 200
	ctx, _ := f.begin()
	var commits sync.WaitGroup
	for n := range branches {
		require.NoError(t, try(ctx, owner, "INSERT INTO sale VALUES (?)", n))
		b := owner.r.tracked()[0]
		commits.Go(func() {
			for deadline := time.Now().Add(patience); other.r.finish(ctx, b.id, "", commit) != nil && time.Now().Before(deadline); {
				continue
			}
		})
		b.detach()
	}
	commits.Wait()
	assert.Len(t, f.Column("SELECT id FROM sale"), branches)
}

func TestOwnerLetsGoWhenCutOffFromTheCoordinator(t *testing.T) {
	f := newFixture(t)
	link := relay.Start(t, f.server.Addr())
	owner := f.open("", func(c *Config, l *tclink.Config) {
		c.timing.recover, l.Addrs, l.Logger = 20*time.Millisecond, link.Addr(), quiet()
	})
	f.open("")
	ctx, tx := f.begin()
	require.NoError(t, try(ctx, owner, take, 1))
	link.Refuse(true)
	link.Cut()
	require.NoError(t, tx.Commit(ctx))
	f.awaitBalances("90 100 100")
}

// quiet keeps the reports of other tests' branches out of slog.Default.
func quiet() *slog.Logger { return slog.New(slog.NewTextHandler(make(lines), nil)) }

// lines receives a logger's records, and drops those for which it has no room.
type lines chan string

func (l lines) Write(p []byte) (int, error) {
	select {
	case l <- string(p):
	default:
	}
	return len(p), nil
}

func TestRecoverSettlesWhatPhaseTwoMissed(t *testing.T) {
	f := newFixture(t, "INSERT INTO account VALUES (4, 100)")
	leave := func(xid string, account int) id {
		i, c := id{xid, int64(account)}, f.session()
		defer c.Close()
		require.NoError(t, c.Exec(t.Context(), "XA START "+i.sql(), strings.Replace(take, "?", fmt.Sprint(account), 1), "XA END "+i.sql(), "XA PREPARE "+i.sql()))
		return i
	}
	// The coordinator has a branch of each transaction, but not these.
	p := f.open("")
	var endings []func(context.Context) error
	var last id
	for account := 1; account <= 3; account++ {
		ctx, tx := f.begin()
		require.NoError(t, try(ctx, p, "INSERT INTO account VALUES (?, 0)", 10+account))
		last = leave(tm.XID(ctx), account)
		endings = append(endings, map[bool]func(context.Context) error{true: tx.Commit, false: tx.Rollback}[account == 1])
	}
	require.NoError(t, endings[0](t.Context()))
	require.NoError(t, endings[1](t.Context()))
	foreign := leave(f.Name+":8091:1", 4)

	log := make(lines, 1<<12)
	recovering := f.open("", func(c *Config, l *tclink.Config) {
		c.timing.recover, l.Logger = 20*time.Millisecond, slog.New(slog.NewTextHandler(log, nil))
	})
	require.Eventually(t, func() bool {
		for len(log) > 0 {
			if strings.Contains(<-log, foreign.sql()) {
				return true
			}
		}
		return false
	}, patience, 5*time.Millisecond)
	assert.Equal(t, "90 100 100 100 0", f.balances())
	assert.Len(t, f.prepared(), 2)
	assert.Contains(t, f.prepared(), last, "an undecided branch must stay")

	require.NoError(t, endings[2](t.Context()))
	require.Eventually(t, func() bool { return len(f.prepared()) == 0 }, patience, 5*time.Millisecond)
	recovering.stop()
	f.Exec("XA COMMIT " + foreign.sql())
	assert.Equal(t, "90 100 100 90 0", f.balances())
}

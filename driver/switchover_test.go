package driver_test

import (
	"cmp"
	"database/sql"
	"strings"
	"testing"

	"github.com/go-sql-driver/mysql"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/driver"
	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
	"github.com/seatamysql/seatamysql/internal/testkit/relay"
	"github.com/seatamysql/seatamysql/tm"
)

// deployment is a world whose application reaches a primary through an address that can move to its replica.
// The world's own database is always the primary's.
type deployment struct {
	*world
	pair    *mysqltest.Pair
	address *relay.Relay
	params  string
	old     *mysqltest.Database // on the first primary
}

// deploy needs a pair that does not replicate, and leaves it so.
func deploy(t *testing.T, pair *mysqltest.Pair, params string) *deployment {
	require.NoError(t, pair.Primary.Exec(t.Context(), "SET GLOBAL read_only=0"))
	require.NoError(t, pair.Attach(t.Context()))
	d := &deployment{world: worldOn(t, pair.Primary.New(t, accounts, funds)), pair: pair, params: params}
	d.address = relay.Start(t, pair.Primary.Addr())
	d.old = d.Database
	d.restartApplication()
	// Both phases have now run on the first primary, and left connections to it.
	d.undone(d.withdrawing)
	return d
}

func (d *deployment) restartApplication() {
	require.NoError(d.t, d.db.Close())
	d.db = d.open(d.params, driver.WithMySQL(func(c *mysql.Config) { c.Addr = d.address.Addr() }))
	require.NoError(d.t, d.db.Ping())
}

// The fates of an old primary.
const (
	writable = "writable"
	readOnly = "read-only"
	gone     = "gone"
)

// switchOver promotes the replica, and moves the address to it.
func (d *deployment) switchOver(fate string) {
	ctx := d.t.Context()
	require.NoError(d.t, d.pair.CatchUp(ctx))
	require.NoError(d.t, d.pair.Swap(ctx))
	switch fate {
	case readOnly:
		require.NoError(d.t, d.pair.Replica.Exec(ctx, "SET GLOBAL read_only=1"))
	case gone: // as far as the application can tell
		d.address.Cut()
	}
	require.NoError(d.t, d.pair.Primary.Exec(ctx, "SET GLOBAL read_only=0"))
	d.address.Retarget(d.pair.Primary.Addr())
	d.Database = d.old.On(d.pair.Primary)
}

// renewConnections does what SetConnMaxLifetime does in time.
func (d *deployment) renewConnections() { d.db.SetMaxIdleConns(0) }

// uncommitted leaves a registered branch whose phase one never commits.
func (w *world) uncommitted(through *relay.Relay, db *sql.DB) *tm.Transaction {
	ctx, global := w.begin()
	through.SetFilter(func(d relay.Direction, data []byte) relay.Verdict {
		return either(d == relay.ToServer && strings.Contains(string(data), "COMMIT AND NO CHAIN"), relay.Cut, relay.Pass)
	})
	defer through.SetFilter(nil)
	require.Error(w.t, exec(ctx, db, withdraw))
	return global
}

// rollBackInVain returns why a rollback does not finish. The coordinator goes on trying.
func (w *world) rollBackInVain(global *tm.Transaction) string {
	go func() { _ = global.Rollback(w.t.Context()) }()
	var reason string
	w.await("the rollback to fail", func() bool {
		for _, listed := range w.server.Engine().Transactions(10) {
			info, _ := w.server.Engine().Transaction(listed.XID)
			for _, b := range info.Branches {
				reason = cmp.Or(b.Reason, reason)
			}
		}
		return reason != "" && !strings.Contains(reason, "no connected service")
	})
	return reason
}

func TestSwitchover(t *testing.T) {
	t.Parallel()
	pair, err := mysqltest.StartPair(t.Context(), mysqltest.Options{})
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, pair.Close()) })
	require.NoError(t, pair.Swap(t.Context()))
	run := func(name, params string, test func(*testing.T, *deployment)) {
		if !t.Run(name, func(t *testing.T) { test(t, deploy(t, pair, params)) }) {
			t.FailNow() // the pair is in no known state
		}
	}

	for _, fate := range []string{writable, readOnly, gone} {
		run("an open transaction rolls back on the new primary, the old being "+fate, "", func(t *testing.T, d *deployment) {
			global := d.undecided(withdraw)
			d.switchOver(fate)
			d.end(global, false)
			assert.Equal(t, "1000", d.balance(1))
			assert.Equal(t, []string{"900"}, d.old.Column("SELECT m FROM a WHERE id = 1"), "the old primary is left alone")
			d.settled()
		})
		run("definitions and clean-up follow, the old being "+fate, "", func(t *testing.T, d *deployment) {
			d.switchOver(fate)
			d.renewConnections()
			d.Exec("ALTER TABLE a ADD owner VARCHAR(9)", "UPDATE a SET owner = 'ann'")
			d.undone(d.running("DELETE FROM a WHERE id = 2"))
			d.end(d.undecided(withdraw), true)
			d.settled()
			assert.Equal(t, "900", d.balance(1))
		})
		run("a branch that never committed ends, the old being "+fate, "", func(t *testing.T, d *deployment) {
			global := d.uncommitted(d.address, d.db)
			d.switchOver(fate)
			d.end(global, false)
			d.settled()
		})
		for _, commit := range []bool{false, true} {
			run("XA "+either(commit, "commits", "rolls back")+" on the new primary, the old being "+fate, "seataMode=xa", func(t *testing.T, d *deployment) {
				global := d.undecided(withdraw)
				d.switchOver(fate)
				d.end(global, commit)
				d.settled()
				d.Exec("SET innodb_lock_wait_timeout = 1", "UPDATE a SET note = 'free' WHERE id = 1")
				assert.Equal(t, either(commit, "900", "1000"), d.balance(1))
				d.renewConnections()
				d.end(d.undecided("UPDATE a SET m = 1 WHERE id = 2"), true)
				assert.Equal(t, "1", d.balance(2))
			})
		}
	}

	run("a connection that stayed on the old primary is undone there", "", func(t *testing.T, d *deployment) {
		d.switchOver(writable)
		global := d.undecided(withdraw)
		require.Equal(t, []string{"900"}, d.old.Column("SELECT m FROM a WHERE id = 1"))
		d.end(global, false)
		assert.Equal(t, []string{"1000"}, d.old.Column("SELECT m FROM a WHERE id = 1"))
	})
	run("a connection that the driver cannot accompany is replaced", "", func(t *testing.T, d *deployment) {
		d.restartApplication() // it has one connection, and the driver none
		d.switchOver(writable)
		d.end(d.undecided(withdraw), true)
		assert.Equal(t, "900", d.balance(1))
	})
	run("a new process finds the undo row", "", func(t *testing.T, d *deployment) {
		global := d.undecided(withdraw)
		d.switchOver(gone)
		d.restartApplication()
		d.end(global, false)
		assert.Equal(t, "1000", d.balance(1))
	})
	run("a new process learns the succession from one that saw it", "", func(t *testing.T, d *deployment) {
		global := d.uncommitted(d.address, d.db)
		d.switchOver(gone)
		d.end(d.undecided("DELETE FROM a WHERE id = 2"), true)
		d.restartApplication()
		d.end(global, false)
		d.settled()
	})
	run("a rollback waits until the new primary is writable", "", func(t *testing.T, d *deployment) {
		global := d.undecided(withdraw)
		d.switchOver(readOnly)
		d.Exec("SET GLOBAL read_only=1")
		assert.Contains(t, d.rollBackInVain(global), "is read-only")
		assert.Equal(t, "900", d.balance(1))
		d.Exec("SET GLOBAL read_only=0")
		d.settled()
		assert.Equal(t, "1000", d.balance(1))
	})
	run("an heir of an earlier term does not answer for a later one", "", func(t *testing.T, d *deployment) {
		ctx := t.Context()
		d.switchOver(readOnly)
		require.NoError(t, pair.Attach(ctx))
		d.renewConnections()
		d.undone(d.withdrawing)
		d.switchOver(writable) // and back, which leaves the second server behind
		global := d.undecided(withdraw)
		d.address.Retarget(pair.Replica.Addr())
		d.restartApplication()
		assert.Contains(t, d.rollBackInVain(global), "two databases have one resource id")
		d.address.Retarget(pair.Primary.Addr())
		d.restartApplication()
		d.settled()
		assert.Equal(t, "1000", d.balance(1))
	})

	for name, params := range map[string]string{"AT": "", "XA": "seataMode=xa"} {
		run("a copy of the database does not take its rollback in "+name, params, func(t *testing.T, d *deployment) {
			// The copy has every row of undo_log that was there before the transaction began.
			source := pair.Primary
			d.switchOver(writable)
			d.Database = d.old
			d.address.Retarget(source.Addr())
			global := d.undecided(withdraw)
			require.NoError(t, d.db.Close())
			d.address.Retarget(pair.Primary.Addr())
			d.restartApplication()

			reason := d.rollBackInVain(global)
			for _, server := range []*mysqltest.Server{pair.Primary, pair.Replica} {
				assert.Contains(t, reason, strings.TrimPrefix(server.Addr(), "127.0.0.1"), "it names both")
			}
			require.NoError(t, d.open(params).Ping()) // beside the wrong one
			d.settled()
			d.Exec("SET innodb_lock_wait_timeout = 1", "UPDATE a SET note = 'free' WHERE id = 1")
			assert.Equal(t, "1000", d.balance(1))
		})
	}
}

package main

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/inspect"
	"github.com/seatamysql/seatamysql/internal/tc/admin"
	"github.com/seatamysql/seatamysql/internal/testkit/tcfixture"
)

func TestAnOutsideWriteIsFoundAndResolved(t *testing.T) {
	t.Parallel()
	s := openShop(t, "")
	s.jam("checkout", "UPDATE stock SET n = 42 WHERE sku = 7", "INSERT INTO orders VALUES (1, 7)", "UPDATE stock SET n = n - 1 WHERE sku IN (7, 8)")

	list := strings.Split(s.ask("", "list", "--stuck").out, "\n")
	require.Len(t, list, 3)
	require.Regexp(t, `^\S+ +stuck +\S+ +2 +3 +storefront +checkout$`, list[1])
	xid := strings.Fields(list[1])[0]

	waiter, restocked := s.queue("restock", "UPDATE stock SET n = n + 100 WHERE sku = 7")
	require.EventuallyWithT(t, func(c *assert.CollectT) {
		assert.Regexp(c, waiter+" +"+xid+` +\S+ +mysql://db:3306/shop +stock:7\n`, s.ask("", "locks").out)
	}, tcfixture.Patience, 20*time.Millisecond)
	assert.NotContains(t, s.ask("", "list", "--stuck").out, waiter)

	shown := s.ask("", "show", xid).out
	for _, want := range []string{"row sku=7: a write outside the global transaction changed n", "AT    stuck", "AT    rolling-back", "orders:1", waiter, "seata-tc undo " + xid} {
		assert.Contains(t, shown, want)
	}
	branch := strconv.FormatInt(decode[admin.Transaction](t, s.ask("", "show", xid, "--json")).Branches[1].ID, 10)
	assert.Equal(t, "branch "+branch+`: update stock (sku=7): CONFLICT
  COLUMN  BEFORE  AFTER  NOW
  sku     7       7      7
  n       10      9      42  <- written from outside

Rows that stop the rollback: 1 of 3.
`, seataTC(t, "", "undo", xid, s.dsn, "--conflicts").out)
	assert.Len(t, decode[map[string][]inspect.Row](t, seataTC(t, "", "undo", xid, s.dsn, "--json"))["rows"], 3)
	assert.Contains(t, seataTC(t, "", "doctor", s.dsn).out, "the rollback of "+xid+" got stuck")

	for _, answer := range []string{"", "\n", "n\n", "yes, but\n"} {
		declined := s.ask(answer, "resolve", xid, "force")
		require.ErrorContains(t, declined.err, "not confirmed")
		assert.Contains(t, declined.prompt, "is lost")
	}
	require.Empty(t, s.audit())
	require.ErrorContains(t, s.ask("y\n", "resolve", xid, "retry", "--operator=ops").err, "is still stuck")
	require.Equal(t, []string{"42", "9", "10"}, s.stock())

	forced := s.ask("y\n", "resolve", xid, "force", "--operator=ops", "--note=a typo in a script")
	require.NoError(t, forced.err)
	assert.Contains(t, forced.out, "rolled-back")
	require.NoError(t, <-restocked)
	assert.Equal(t, []string{"110", "10", "10"}, s.stock())
	assert.Empty(t, s.Column("SELECT id FROM orders"))
	assert.Equal(t, []string{
		"requested|retry|ops||stuck", "applied|retry|ops||stuck",
		"requested|force|ops|a typo in a script|stuck", "applied|force|ops|a typo in a script|rolled-back",
	}, s.audit())
	s.requireNothingLeft()
	require.ErrorContains(t, s.ask("", "resolve", xid, "keep", "--yes").err, "no failing branch; its state is rolled-back")
	require.ErrorContains(t, seataTC(t, "", "undo", xid, s.dsn).err, "has no undo row")
}

func TestEachBranchNeedsItsOwnResolution(t *testing.T) {
	t.Parallel()
	s := openShop(t, "")
	xid := s.jam("checkout", "UPDATE stock SET n = 42 WHERE sku IN (7, 8)", "UPDATE stock SET n = 1 WHERE sku = 7", "UPDATE stock SET n = 2 WHERE sku IN (8, 9)")
	newest := strconv.FormatInt(decode[admin.Transaction](t, s.ask("", "show", xid, "--json")).Branches[1].ID, 10)

	require.ErrorContains(t, s.ask("", "resolve", xid, "keep", "-y", "--branch", newest).err, "is resolved, but another is stuck")
	require.ErrorContains(t, s.ask("", "resolve", xid, "keep", "-y", "--branch", newest).err, "has no failing branch "+newest)
	assert.Equal(t, []string{"42", "42", "2"}, s.stock(), "keep undoes nothing of its branch")

	s.Exec("UPDATE stock SET n = 1 WHERE sku = 7")
	assert.Equal(t, admin.RolledBack, decode[admin.Transaction](t, s.ask("yes\n", "resolve", xid, "retry", "--json")).State)
	assert.Equal(t, []string{"10", "42", "2"}, s.stock())
	s.requireNothingLeft()
}

func TestForceUndoesEveryKindOfConflict(t *testing.T) {
	t.Parallel()
	s := openShop(t, "")
	start := s.Snapshot()
	for own, outside := range map[string]string{
		"INSERT INTO orders VALUES (1, 7)":            "UPDATE orders SET sku = 8",
		"DELETE FROM stock WHERE sku = 7":             "INSERT INTO stock VALUES (7, 0, NULL)",
		"UPDATE stock SET label = NULL WHERE sku > 7": "UPDATE stock SET label = 'mug' WHERE sku = 9",
	} {
		require.NoError(t, s.ask("", "resolve", s.jam("checkout", outside, own), "force", "-y").err, own)
		require.Equal(t, start, s.Snapshot(), own)
	}

	xid := s.jam("checkout", "DELETE FROM stock WHERE sku = 7", "UPDATE stock SET n = 0")
	require.NoError(t, s.ask("", "resolve", xid, "force", "-y").err)
	assert.Equal(t, []string{"10", "10"}, s.stock(), "an update's images cannot bring a deleted row back")
	s.requireNothingLeft()
}

func TestForceIgnoresForeignKeysButTakesNobodysUniqueValue(t *testing.T) {
	t.Parallel()
	s := openShop(t, "")
	s.Exec("ALTER TABLE stock ADD UNIQUE (label)", "ALTER TABLE orders ADD FOREIGN KEY (sku) REFERENCES stock (sku) ON DELETE CASCADE")
	xid := s.jam("checkout", "INSERT INTO orders VALUES (1, 10)", "INSERT INTO stock VALUES (10, 1, 'mug')")
	assert.Contains(t, seataTC(t, "", "undo", xid, s.dsn).out, "0 of 1.\nA unique value, a foreign key")
	require.NoError(t, s.ask("", "resolve", xid, "force", "-y").err)
	assert.Equal(t, []string{"10"}, s.Column("SELECT sku FROM orders"))
	assert.Len(t, s.stock(), 3)

	xid = s.jam("checkout", "UPDATE stock SET label = 'kettle' WHERE sku = 8", "DELETE FROM stock WHERE sku = 7")
	require.ErrorContains(t, s.ask("", "resolve", xid, "force", "-y").err, "is still stuck")
	s.Exec("UPDATE stock SET label = 'teapot' WHERE sku = 8")
	require.NoError(t, s.ask("", "resolve", xid, "retry", "-y").err)
	assert.Equal(t, []string{"kettle", "teapot", "cup"}, s.Column("SELECT label FROM stock ORDER BY sku"))
	s.requireNothingLeft()
}

func TestWithoutTheServiceOnlyKeepWorks(t *testing.T) {
	t.Parallel()
	s := openShop(t, "")
	xid := s.jam("checkout", "UPDATE stock SET n = 42", "UPDATE stock SET n = 9 WHERE sku = 7")
	require.NoError(t, s.db.Close())
	require.Eventually(t, func() bool {
		return decode[admin.Status](t, s.ask("", "status", "--json")).Connections == 1
	}, tcfixture.Patience, 20*time.Millisecond)

	require.ErrorContains(t, s.ask("", "resolve", xid, "force", "-y", "--operator=ops").err, "a connected Go service")
	require.NoError(t, s.ask("", "resolve", xid, "keep", "-y", "--operator=ops").err)
	assert.Equal(t, []string{"requested|force|ops||stuck", "refused|force|ops||stuck", "requested|keep|ops||stuck", "applied|keep|ops||rolled-back"}, s.audit())
	assert.Equal(t, []string{"42", "42", "42"}, s.stock())
	assert.Equal(t, []string{xid}, s.Column("SELECT xid FROM undo_log WHERE log_status < 2"), "nobody could delete the undo row")
}

func TestTheEnvironmentCannotConfirm(t *testing.T) {
	s := openShop(t, "")
	xid := s.jam("checkout", "UPDATE stock SET n = 42", "UPDATE stock SET n = 9")
	t.Setenv("SEATA_TC_YES", "true")
	require.ErrorContains(t, s.ask("", "resolve", xid, "force").err, "not confirmed")
}

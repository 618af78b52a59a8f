package driver_test

import (
	"context"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/driver"
)

func TestATxCannotJoinAfterAReadThatWrote(t *testing.T) {
	const readingFunction = "CREATE FUNCTION charge() RETURNS INT DETERMINISTIC RETURN 1"
	w := newWorld(t, accounts, funds, writingFunction, "CREATE VIEW v AS SELECT charge() AS n", "CREATE VIEW honest AS SELECT m FROM a")
	other := newWorld(t, readingFunction)
	home, away := "USE "+w.Name, "USE "+other.Name
	joins := func(params string, statements ...string) (err error) {
		w.undone(func(ctx context.Context) {
			tx := beginTx(t.Context(), t, w.open(params))
			execAll(t.Context(), t, tx, statements...)
			err = exec(ctx, tx, "UPDATE "+w.Name+".a SET m = 0 WHERE id = 1")
			require.NoError(t, either(err == nil, tx.Commit, tx.Rollback)())
		})
		return err
	}
	long := "SELECT m FROM a -- " + strings.Repeat("x", 600<<10)
	for _, statements := range [][]string{
		{"SELECT charge()"}, {"DO charge()"}, {"SET @n = charge()"}, {"SELECT n FROM v"}, {"SET @n = (SELECT n FROM v)"},
		{"SELECT n FROM v FOR UPDATE"}, {"SELECT charge(), ROW_COUNT()"}, {"SELECT 1", "SELECT /*!50000 charge(), */ 1"},
		{"SELECT charge()", away},
		{"SET sql_mode = 'ANSI_QUOTES'", `SELECT n FROM "v"`, "SET sql_mode = ''"},
		{long, long + "y", "DO charge()"},
	} {
		err := joins("", statements...)
		require.ErrorIs(t, err, driver.ErrUnsupported, "%.40q", statements)
		assert.ErrorContains(t, err, "without an xid")
	}
	assert.ErrorContains(t, joins("seataReads=committed", "SELECT charge()"), "without an xid")

	for _, statements := range [][]string{
		{"SELECT m FROM a FOR UPDATE", "SELECT COUNT(*) FROM honest", "DO " + other.Name + ".charge()", "SET @n = ABS(1)", "SHOW TABLES"},
		{"SELECT m FROM a", "SET NAMES utf8mb4"},
		{"SELECT m FROM " + w.Name + ".a", away, home, "SELECT m FROM a"},
		{long, long},
	} {
		assert.NoError(t, joins("", statements...), "%.40q", statements)
	}

	w.undone(func(ctx context.Context) { // A prepared statement keeps its database.
		tx := beginTx(t.Context(), t, w.open(""))
		stmt, err := tx.PrepareContext(t.Context(), "SELECT charge() + ?")
		require.NoError(t, err)
		defer stmt.Close()
		execAll(t.Context(), t, tx, away)
		_, err = stmt.ExecContext(t.Context(), 1)
		require.NoError(t, err)
		assert.ErrorContains(t, exec(ctx, tx, "SELECT 1"), "without an xid")
		require.NoError(t, tx.Rollback())
	})
}

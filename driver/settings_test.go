package driver_test

import (
	"context"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/driver"
)

func TestAFunctionThatLeavesASettingChangedIsRefused(t *testing.T) {
	function := func(name, body string) string {
		return "CREATE FUNCTION " + name + "() RETURNS INT DETERMINISTIC BEGIN " + body + "; RETURN 1; END"
	}
	w := newWorld(t, accounts, funds,
		function("east", "SET time_zone = '+05:00'"),
		function("deeper", "DO east()"),
		function("listed", "DECLARE n INT; SET n = 1, @@SESSION.`div_precision_increment` := 9"),
		function("scoped", "SET SESSION /* for names */ lc_time_names = 'de_DE'"),
		function("flip", "SET @@time_zone = IF(@@time_zone = '+00:00', '+05:00', '+00:00')"),
		function("frozen", "SET timestamp = 1000"),
		function("results", "SET NAMES latin1"),
		function("tidy", "DECLARE old TEXT DEFAULT @@time_zone; SET time_zone = '+05:00'; SET time_zone = old"),
		function("lax", "SET sql_mode = ''"), // The server sets this one back.
		function("locals", "DECLARE timestamp, version, warning_count INT; SET timestamp = 1, version = 2, warning_count = 3"),
		"CREATE VIEW v AS SELECT listed() AS n")
	conn := pin(t, w.open("time_zone=%27%2B00%3A00%27"))
	state := func() (s string) {
		const settings = "SELECT CONCAT_WS(' ', @@time_zone, @@div_precision_increment, @@lc_time_names, @@character_set_results, @@sql_mode, YEAR(NOW()) > 1970)"
		require.NoError(t, conn.QueryRowContext(t.Context(), settings).Scan(&s))
		return s
	}
	before := state()
	update := func(call string) string {
		return "UPDATE a SET note = FROM_UNIXTIME(0) WHERE m = 1000 AND id < 2 AND id = " + call
	}
	w.undone(func(ctx context.Context) {
		for _, statement := range []string{
			update("east()"), update("deeper()"), update("listed()"), update("scoped()"), update("frozen()"), update("results()"),
			update("(SELECT n FROM v)"),
			"INSERT INTO a (note, id, m) VALUES (FROM_UNIXTIME(0), 6 + flip(), 0)",
			"UPDATE a SET m = east() WHERE id = 1",
			"SELECT COUNT(*) FROM a WHERE id = east() FOR UPDATE",
		} {
			err := exec(ctx, conn, statement)
			assert.ErrorIs(t, err, driver.ErrUnsupported, statement)
			assert.ErrorContains(t, err, "changed", statement)
			require.Equal(t, before, state(), statement)
		}
		assert.Equal(t, "0", w.undoRows())
	})
	for _, call := range []string{"tidy()", "lax()", "locals()"} {
		w.undone(func(ctx context.Context) {
			execAll(ctx, t, conn, update(call), "SELECT COUNT(*) FROM a WHERE id = "+call+" FOR UPDATE")
			assert.Equal(t, []string{"1970-01-01 00:00:00"}, w.Column("SELECT note FROM a WHERE id = 1"), call)
			assert.Equal(t, before, state(), call)
		})
	}
}

package exactness

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
	"github.com/seatamysql/seatamysql/tctest"
	"github.com/seatamysql/seatamysql/undo"
)

// errUnplayable ends a world without a verdict: the server rejects its schema, or DDL has parted the twins.
var errUnplayable = errors.New("the world cannot go on")

// arena is a world, set up on twin databases.
type arena struct {
	*world
	t              testing.TB
	tc             *tctest.Coordinator
	plain, managed station
	rivalConn      *sql.Conn // opened on first use

	loaded []string // the INSERTs whose rows the tables hold, or nil if a commit has changed them
	rows   []string // the snapshot of the managed side, or nil if it must be taken again
}

// station is one twin, with root's plain connection for all that is not under test.
type station struct {
	side
	admin *sql.Conn
}

func newArena(t testing.TB, tc *tctest.Coordinator, w *world) (*arena, error) {
	a := &arena{world: w, t: t, tc: tc}
	for _, s := range a.stations() {
		s.Database = mysqltest.New(t)
		s.admin = connect(t, "mysql", s.DSN("multiStatements=true"), nil)
		if err := s.script(slices.Concat(w.tables[0].create, w.tables[1].create)...); err != nil {
			return nil, fmt.Errorf("%w: %w", errUnplayable, err)
		}
		// Rows and indexes are written under the session's own mode and zone. A copy must keep an id of 0.
		require.NoError(t, s.script("SET time_zone="+w.zone, "SET sql_mode=CONCAT("+w.mode+",',NO_AUTO_VALUE_ON_ZERO')"))
		if w.version.MySQLAtLeast("8.0.14") {
			// Or else CHECK TABLE spends most of its time on starting threads.
			require.NoError(t, s.script("SET innodb_parallel_read_threads=1"))
		}
	}
	a.describeTables()
	// The plain side works in a transaction that it rolls back, and its account may not be able to read all of it.
	require.NoError(t, a.plain.script("SET SESSION TRANSACTION ISOLATION LEVEL READ UNCOMMITTED"))
	require.NoError(t, undo.Migrate(t.Context(), a.managed.Plain))
	if w.grants != nil {
		a.createAccounts()
	}
	a.plain.conn = connect(t, "mysql", a.dsn(&a.plain, plainParams(w.params)), w.settings())
	a.managed.conn = a.connectManaged()
	return a, nil
}

func (a *arena) stations() []*station { return []*station{&a.plain, &a.managed} }

func (a *arena) createAccounts() {
	const user = "$DB@'127.0.0.1'"
	for _, s := range a.stations() {
		require.NoError(a.t, s.script("CREATE USER "+user))
		a.t.Cleanup(func() { require.NoError(a.t, s.script("DROP USER "+user)) })
		grants := slices.Clone(a.grants)
		for _, name := range s.Column("SHOW TABLES") {
			if name != "a" && name != "b" { // the driver's own
				grants = append(grants, "SELECT,INSERT,UPDATE,DELETE ON $DB."+name)
			}
		}
		for _, grant := range grants {
			require.NoError(a.t, s.script("GRANT "+grant+" TO "+user))
		}
	}
}

func (a *arena) dsn(s *station, params string) string {
	if a.grants == nil {
		return s.DSN(params)
	}
	_, server, _ := strings.Cut(s.DSN(params), "@")
	return s.Name + "@" + server
}

func (a *arena) connectManaged() *sql.Conn {
	return connect(a.t, "seata-mysql", a.dsn(&a.managed, "seataTC="+a.tc.Addr()+a.params), a.settings())
}

// describeTables must follow any DDL.
func (a *arena) describeTables() {
	a.managed.every = everyRow(a.managed.Database, "a", "b")
	a.plain.every = strings.ReplaceAll(a.managed.every, a.managed.Name, a.plain.Name)
	a.rows = nil
}

// script runs statements in one round trip.
func (s *station) script(statements ...string) error {
	_, err := s.admin.ExecContext(context.Background(), s.expand(strings.Join(statements, ";")))
	return err
}

func (s *station) snapshot(t require.TestingT) []string { return s.rows(t, s.admin) }

// alter leaves the session as it was, also if the DDL fails.
func (s *station) alter(change alteration) error {
	return errors.Join(s.script(change.statements...), s.script("SET foreign_key_checks=1"))
}

// load gives both twins the rows, unless they have them.
func (a *arena) load(inserts []string) {
	if a.loaded != nil && slices.Equal(a.loaded, inserts) {
		return
	}
	script := slices.Concat(
		[]string{"BEGIN", "SET foreign_key_checks=0", emptying("a"), emptying("b"), fmt.Sprint("SET foreign_key_checks=", !a.orphans)},
		merged(inserts),
		[]string{"SET foreign_key_checks=1", "COMMIT"})
	for _, s := range a.stations() {
		require.NoError(a.t, s.script(script...))
	}
	a.loaded = inserts
	a.rows = nil
}

// emptying needs IGNORE, because a strict session fails on a row whose indexed expression gives a warning.
func emptying(table string) string { return "DELETE IGNORE FROM " + table }

// merged joins neighbouring INSERTs into one table, which the server then runs much faster.
func merged(inserts []string) (joined []string) {
	for _, insert := range inserts {
		head, row, _ := strings.Cut(insert, " VALUES")
		if last := len(joined) - 1; last >= 0 && strings.HasPrefix(joined[last], head) {
			joined[last] += "," + row
		} else {
			joined = append(joined, insert)
		}
	}
	return joined
}

// raiseCounters moves the AUTO_INCREMENT counters on to floor, without the cost of DDL.
func (a *arena) raiseCounters(s *station, floor int) {
	var script []string
	for _, t := range a.tables {
		if name, found := t.autoColumn(); found {
			script = append(script, emptying(t.name), fmt.Sprintf("INSERT IGNORE INTO %s(%s) VALUES(%d)", t.name, name, floor))
		}
	}
	if script != nil {
		script = slices.Concat([]string{"BEGIN", "SET foreign_key_checks=0"}, script, []string{"SET foreign_key_checks=1", "ROLLBACK"})
		require.NoError(a.t, s.script(script...))
	}
}

// rewindCounters moves the plain side's counters back to floor. It reports whether there are any.
func (a *arena) rewindCounters(floor int) (found bool) {
	for _, t := range a.tables {
		if _, auto := t.autoColumn(); auto {
			require.NoError(a.t, a.plain.script(fmt.Sprintf("ALTER TABLE %s AUTO_INCREMENT=%d", t.name, floor+1)))
			found = true
		}
	}
	return found
}

// corruption returns what CHECK TABLE complains of, if anything.
func (s *station) corruption(t require.TestingT) (complaints []string) {
	rows, err := s.admin.QueryContext(context.Background(), "CHECK TABLE a, b")
	require.NoError(t, err)
	defer rows.Close()
	for rows.Next() {
		var table, operation, level, text string
		require.NoError(t, rows.Scan(&table, &operation, &level, &text))
		// Rows that IGNORE let in give warnings of their own as their generated columns are computed.
		if level == "status" && text != "OK" || strings.EqualFold(level, "error") || strings.HasPrefix(text, "InnoDB") {
			complaints = append(complaints, table+": "+text)
		}
	}
	require.NoError(t, rows.Err())
	return complaints
}

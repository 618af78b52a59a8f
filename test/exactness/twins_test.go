package exactness

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/go-sql-driver/mysql"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/driver"
	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
	"github.com/seatamysql/seatamysql/tctest"
	"github.com/seatamysql/seatamysql/tm"
	"github.com/seatamysql/seatamysql/undo"
)

var (
	errAbort    = errors.New("the test asks for a rollback")
	returnsRows = regexp.MustCompile(`(?i)^\(*(SELECT|TABLE|SHOW|EXPLAIN)\b|\bRETURNING [^=]|^WITH .* FOR UPDATE$`)
)

type step struct {
	sql  string
	args []any
}

func (s step) String() string {
	if len(s.args) == 0 {
		return s.sql
	}
	args := make([]string, len(s.args))
	for i, arg := range s.args {
		switch arg.(type) {
		case nil:
			args[i] = "nil"
		case int64:
			args[i] = fmt.Sprint(arg)
		case float64, uint64:
			args[i] = fmt.Sprintf("%T(%[1]v)", arg)
		default:
			args[i] = fmt.Sprintf("%#v", arg)
		}
	}
	return s.sql + " <- " + strings.Join(args, ", ")
}

// sequence is the work of one global transaction.
type sequence struct {
	steps    []step
	tx       bool // the steps share a local transaction
	prepare  bool
	commit   bool
	volatile bool // two runs may differ, so only the rollback is checked
}

// side is one of the twin databases, with the connection under test.
type side struct {
	*mysqltest.Database
	conn  *sql.Conn
	every string // a query for all rows
}

// twins are two equal databases: one for the plain driver and one for ours.
type twins struct {
	plain, managed side
	tc             *tctest.Coordinator
}

func newTwins(t *testing.T, tc *tctest.Coordinator, setup []string) *twins {
	w := &twins{tc: tc}
	for _, s := range []*side{&w.plain, &w.managed} {
		s.Database = mysqltest.New(t, setup...)
		s.every = everyRow(s.Database)
	}
	require.NoError(t, undo.Migrate(t.Context(), w.managed.Plain))
	return w
}

// connect gives each side a new connection until the test ends.
func (w *twins) connect(t *testing.T, params string, session []string) {
	w.plain.open(t, "mysql", plainParams(params), session)
	w.managed.open(t, "seata-mysql", "seataTC="+w.tc.Addr()+"&"+params, session)
}

func plainParams(params string) string {
	return regexp.MustCompile(`seata[^&]*`).ReplaceAllString(params, "")
}

func (s *side) open(t *testing.T, driverName, params string, session []string) {
	var expanded []string
	for _, statement := range session {
		expanded = append(expanded, s.expand(statement))
	}
	s.conn = connect(t, driverName, s.DSN(params), expanded)
}

// connect returns a connection whose clock stands still, until the test ends.
func connect(t testing.TB, driverName, dsn string, session []string) *sql.Conn {
	db, err := sql.Open(driverName, dsn)
	require.NoError(t, err)
	conn, err := db.Conn(t.Context())
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, errors.Join(conn.Close(), db.Close())) })
	for _, statement := range append([]string{"SET timestamp=1700000000.25"}, session...) {
		_, err := conn.ExecContext(t.Context(), statement)
		require.NoError(t, err, statement)
	}
	return conn
}

func (s *side) expand(text string) string { return strings.ReplaceAll(text, "$DB", s.Name) }

type runner interface {
	ExecContext(context.Context, string, ...any) (sql.Result, error)
	QueryContext(context.Context, string, ...any) (*sql.Rows, error)
	PrepareContext(context.Context, string) (*sql.Stmt, error)
}

// runAll returns what the caller sees of each step, and the error of the local transaction, if there is one.
func (s *side) runAll(ctx context.Context, seq sequence) (seen []string, errs []error, err error) {
	on := runner(s.conn)
	commit := func() error { return nil }
	if seq.tx {
		tx, err := s.conn.BeginTx(ctx, nil)
		if err != nil {
			return nil, nil, err
		}
		on = tx
		commit = tx.Commit
	}
	for _, st := range seq.steps {
		result, err := s.run(ctx, on, st, seq.prepare)
		seen = append(seen, result)
		errs = append(errs, err)
	}
	return seen, errs, commit()
}

// run returns all that the caller can see of a step.
func (s *side) run(ctx context.Context, on runner, st step, prepare bool) (seen string, err error) {
	text := s.expand(st.sql)
	exec := func() (sql.Result, error) { return on.ExecContext(ctx, text, st.args...) }
	query := func() (*sql.Rows, error) { return on.QueryContext(ctx, text, st.args...) }
	defer func() {
		if server, ok := errors.AsType[*mysql.MySQLError](err); ok {
			seen = fmt.Sprint("error ", server.Number)
		} else if err != nil {
			seen = err.Error()
		}
	}()
	if prepare {
		stmt, err := on.PrepareContext(ctx, text)
		if err != nil {
			return "", err
		}
		defer stmt.Close()
		exec = func() (sql.Result, error) { return stmt.ExecContext(ctx, st.args...) }
		query = func() (*sql.Rows, error) { return stmt.QueryContext(ctx, st.args...) }
	}
	if returnsRows.MatchString(st.sql) {
		rows, err := query()
		if err != nil {
			return "", err
		}
		lines, err := readRows(rows)
		return strings.Join(lines, "\n"), err
	}
	result, err := exec()
	if err != nil {
		return "", err
	}
	affected, _ := result.RowsAffected()
	id, _ := result.LastInsertId()
	return fmt.Sprintf("affected %d, id %d", affected, id), nil
}

// readRows returns a line with the columns, and then the rows in sorted order.
func readRows(rows *sql.Rows) ([]string, error) {
	defer rows.Close()
	columns, err := rows.ColumnTypes()
	if err != nil {
		return nil, err
	}
	lines, cells, targets := []string{""}, make([]any, len(columns)), make([]any, len(columns))
	for i, c := range columns {
		lines[0], targets[i] = lines[0]+c.Name()+" "+c.DatabaseTypeName()+",", &cells[i]
	}
	for rows.Next() {
		if err := rows.Scan(targets...); err != nil {
			return nil, err
		}
		var line []byte
		for _, cell := range cells {
			if text, ok := cell.([]byte); ok {
				line = fmt.Appendf(line, "%q ", text)
			} else {
				line = fmt.Appendf(line, "%T(%[1]v) ", cell)
			}
		}
		lines = append(lines, string(line))
	}
	slices.Sort(lines[1:])
	return lines, rows.Err()
}

// check runs a sequence on both sides and returns each step's error. The plain side skips the
// steps that were refused. Both sides end as they began, unless the sequence commits.
func (w *twins) check(t require.TestingT, seq sequence) []error {
	before := w.managed.rows(t, w.managed.conn)
	errs, seen := make([]error, len(seq.steps)), make([]string, len(seq.steps))
	var written []string
	ending := errAbort
	if seq.commit {
		ending = nil
	}
	err := tm.Run(context.Background(), w.tc.Client(), "exactness", func(ctx context.Context) error {
		var err error
		seen, errs, err = w.managed.runAll(ctx, seq)
		if err != nil {
			return err
		}
		written = w.managed.rows(t, w.managed.conn)
		return ending
	})
	after := w.managed.rows(t, w.managed.conn)

	tx, txErr := w.plain.conn.BeginTx(context.Background(), nil)
	require.NoError(t, txErr)
	wanted := slices.Clone(seen)
	for i, st := range seq.steps {
		if !errors.Is(errs[i], driver.ErrUnsupported) {
			wanted[i], _ = w.plain.run(context.Background(), tx, st, seq.prepare)
		}
	}
	wantedRows := w.plain.rows(t, tx)
	require.NoError(t, tx.Rollback())

	require.NotErrorIs(t, err, tm.ErrRollbackFailed)
	require.ErrorIs(t, err, ending)
	if seq.commit {
		requireSame(t, written, after, "the commit changed the data")
	} else {
		requireSame(t, before, after, "the rollback did not restore the data")
	}
	if !seq.volatile {
		for i := range seen {
			require.Equal(t, wanted[i], seen[i], "step %d, with error %v", i+1, errs[i])
		}
		requireSame(t, wantedRows, written, "the committed data differs")
	}
	return errs
}

// requireSame shows only the rows that differ.
func requireSame(t require.TestingT, want, got []string, complaint string) {
	if !slices.Equal(want, got) {
		require.Failf(t, complaint, "missing %.300s\nsurplus %.300s", minus(want, got), minus(got, want))
	}
}

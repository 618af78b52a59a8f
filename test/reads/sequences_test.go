package reads

import (
	"context"
	"database/sql"
	"errors"
	"flag"
	"fmt"
	"runtime/debug"
	"slices"
	"strings"
	"testing"

	"github.com/go-sql-driver/mysql"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/driver"
	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
	"github.com/seatamysql/seatamysql/lock"
	"github.com/seatamysql/seatamysql/tm"
)

const (
	defaultSequences = 100
	sequencesPerSeed = 20
)

var (
	sequences = flag.Int("sequences", defaultSequences, "how many sequences to run")
	firstSeed = flag.Int("seed", 1, "the first seed; each has a schema of its own")
)

func TestMain(m *testing.M) {
	// The heap is tiny, so by default the collector would run all the time.
	debug.SetGCPercent(800)
	m.Run()
}

func TestSequences(t *testing.T) {
	if version := mysqltest.New(t).Version(); version.MySQLBefore("8") {
		t.Skip("MySQL 5.7 has no JSON_TABLE, so each read that meets an undecided change waits")
	}
	census := &census{counts: map[string]int{}}
	t.Cleanup(func() { census.report(t) })
	for done := 0; done < *sequences; done += sequencesPerSeed {
		seed := *firstSeed + done/sequencesPerSeed
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			t.Parallel()
			w := newWorld(t, seed, census)
			for i := range min(sequencesPerSeed, *sequences-done) {
				s := &sequence{world: w, number: i + 1, writer: writer{newDice(seed, i+1), w.tables, map[*table][][]string{}}}
				s.play(t.Context())
				census.count(sequencesRun)
			}
		})
	}
}

// sequence starts from fresh rows, and reads them amid global transactions.
type sequence struct {
	*world
	writer     writer
	number     int
	begun      int
	undecided  []*global
	transcript []string
}

type global struct {
	*tm.Transaction
	xid, name string
	writes    []string // that have changed something
}

func (s *sequence) note(format string, args ...any) {
	s.transcript = append(s.transcript, fmt.Sprintf(format, args...))
}

func (s *sequence) story() string {
	return fmt.Sprintf("Repeat with -seed %d -sequences %d\n-- %s\n%s;\n%s",
		s.seed, s.number, s.params, each(s.tables, ";\n", (*table).create), strings.Join(s.transcript, "\n"))
}

func (s *sequence) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatalf("%v\n%s", err, s.story())
	}
}

func (s *sequence) play(ctx context.Context) {
	d := s.writer.dice
	load := "BEGIN;\n" + strings.Join(s.writer.load(), ";\n") + ";\nCOMMIT"
	s.note("%s;", load)
	for _, db := range []*sql.DB{s.plain, s.twin} {
		_, err := db.ExecContext(ctx, load)
		s.must(err)
	}
	if d.oneIn(3) {
		s.commitOnBoth(ctx, s.branch(ctx, s.begin(ctx), false))
	}
	s.begin(ctx)
	for range 2 + d.IntN(4) {
		if d.oneIn(4) {
			s.begin(ctx)
		}
		s.branch(ctx, pick(d, s.undecided...), false)
	}
	if d.oneIn(4) {
		// Only a write by key does the same on the twin, which lacks the undecided changes.
		s.commitOnBoth(ctx, s.branch(ctx, s.begin(ctx), true))
	}

	s.read(ctx, s.committed, "autocommit")
	s.read(ctx, s.committed, "autocommit")
	s.inTx(ctx, s.committed, pick(d, sql.LevelReadCommitted, sql.LevelRepeatableRead), func(tx session) { s.read(ctx, tx, "a Tx") })
	if d.oneIn(4) {
		s.inTx(ctx, s.committed, sql.LevelRepeatableRead, func(tx session) { s.readInSnapshot(ctx, tx) })
	} else {
		s.note("-- a view opens")
		s.must(tm.View(ctx, s.tc, s.readInView))
	}
	for len(s.undecided) > 0 {
		s.end(ctx, s.undecided[0], true)
	}
}

func (s *sequence) readInSnapshot(ctx context.Context, tx session) {
	// A drawn query may fail before it takes a snapshot.
	_, err := ask(ctx, tx, query{sql: "SELECT COUNT(*) FROM a"}, false)
	if err != nil && causeOf(err) != "" {
		return
	}
	s.must(err)
	s.note("-- a Tx has taken its snapshot")
	s.moveOn(ctx)
	for range 3 {
		s.read(ctx, tx, "that Tx")
	}
}

func (s *sequence) readInView(ctx context.Context) error {
	d := s.writer.dice
	s.moveOn(s.t.Context())
	s.read(ctx, pick(d, s.at, s.committed), "the view")
	s.read(ctx, s.at, "the view")
	s.inTx(ctx, s.at, pick(d, sql.LevelReadCommitted, sql.LevelRepeatableRead), func(tx session) { s.read(ctx, tx, "a Tx in the view") })
	return nil
}

// moveOn decides transactions and writes more, none of which the twin hears of.
func (s *sequence) moveOn(ctx context.Context) {
	d := s.writer.dice
	for range d.IntN(5) {
		switch {
		case len(s.undecided) == 0 || d.oneIn(4):
			s.branch(ctx, s.begin(ctx), false)
		case d.oneIn(3):
			s.branch(ctx, pick(d, s.undecided...), false)
		default:
			s.end(ctx, pick(d, s.undecided...), !d.oneIn(3))
		}
	}
}

func (s *sequence) begin(ctx context.Context) *global {
	ctx, tx, err := tm.Begin(ctx, s.tc, "twin")
	s.must(err)
	s.begun++
	g := &global{Transaction: tx, xid: tm.XID(ctx), name: fmt.Sprint("G", s.begun)}
	s.undecided = append(s.undecided, g)
	return g
}

func (s *sequence) end(ctx context.Context, g *global, commit bool) {
	s.undecided = slices.DeleteFunc(s.undecided, func(other *global) bool { return other == g })
	if commit {
		s.note("-- %s commits", g.name)
		s.must(g.Commit(ctx))
	} else {
		s.note("-- %s rolls back", g.name)
		s.must(g.Rollback(ctx))
	}
}

func (s *sequence) commitOnBoth(ctx context.Context, g *global) {
	s.end(ctx, g, true)
	for _, statement := range g.writes {
		_, err := s.twin.ExecContext(ctx, statement)
		s.must(err)
	}
}

// branch writes in a local transaction. One that meets a constraint, a global lock or a refusal leaves nothing.
func (s *sequence) branch(ctx context.Context, g *global, byKey bool) *global {
	d, db, format := s.writer.dice, s.at, ""
	if d.oneIn(5) {
		db, format = s.java, ", in Java's format"
	}
	statements := make([]string, pick(d, 1, 1, 2))
	for i := range statements {
		statements[i] = s.writer.write(byKey)
	}
	writes, err := writeAll(tm.WithXID(ctx, g.xid), db, statements)
	if _, fromServer := errors.AsType[*mysql.MySQLError](err); fromServer || errors.Is(err, lock.ErrConflict) || errors.Is(err, driver.ErrUnsupported) {
		return g
	}
	s.note("%s; -- %s%s", strings.Join(statements, "; "), g.name, format)
	s.must(err)
	g.writes = append(g.writes, writes...)
	return g
}

// writeAll returns the statements that changed something.
func writeAll(ctx context.Context, db *sql.DB, statements []string) (writes []string, err error) {
	tx, err := db.BeginTx(ctx, nil)
	if err != nil {
		return nil, err
	}
	defer tx.Rollback()
	for _, statement := range statements {
		result, err := tx.ExecContext(ctx, statement)
		if err != nil {
			return nil, err
		}
		if changed, _ := result.RowsAffected(); changed > 0 {
			writes = append(writes, statement)
		}
	}
	return writes, tx.Commit()
}

func (s *sequence) inTx(ctx context.Context, db *sql.DB, level sql.IsolationLevel, fn func(session)) {
	tx, err := db.BeginTx(ctx, &sql.TxOptions{Isolation: level})
	s.must(err)
	defer tx.Rollback()
	s.note("-- a Tx begins at %v", level)
	if s.writer.oneIn(2) { // The driver may end and begin again a Tx that has done nothing.
		s.note("SAVEPOINT s;")
		_, err := tx.ExecContext(ctx, "SAVEPOINT s")
		s.must(err)
	}
	fn(tx)
	s.must(tx.Commit())
}

// read draws a query, and compares its answer with the twin's.
func (s *sequence) read(ctx context.Context, db session, where string) {
	q, prepared := drawQuery(s.writer.dice, s.tables), s.writer.oneIn(4)
	want, err := ask(s.t.Context(), s.twin, q, prepared)
	require.NoError(s.t, err, q.sql)
	got, err := ask(ctx, db, q, prepared)
	s.census.count(readsRun)
	switch {
	case err != nil && causeOf(err) != "":
		s.census.count(unanswered, unanswered+": "+causeOf(err))
	case err == nil && (s.spoiltByPurge(got) || s.spoiltByPurge(want)):
		s.census.count(spoilt)
	case err != nil || got != want:
		if outcome := s.contradiction(s.t.Context(), q, prepared, want, got); err == nil && outcome != "" {
			s.census.count(outcome)
			return
		}
		s.t.Errorf("A read differs from the twin's in %s (prepared: %t, error: %v):\n%s; -- %#v\nwant: %s\ngot:  %s\n%s",
			where, prepared, err, q.sql, q.args, want, got, s.story())
	case strings.HasPrefix(got, serverError):
		s.census.count(failedAlike)
	default:
		dirty, err := ask(s.t.Context(), s.plain, q, prepared)
		s.must(err)
		if dirty != want {
			s.census.count(hidChanges)
		}
	}
}

// Package capture runs one statement inside a local transaction and finds out exactly what it changed.
//
// Each kind of statement has a cheap way to find its rows. What that finds is compared with what the
// server reports. If they differ, the statement is rolled back and run again with more care, and at last refused.
package capture

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/seatamysql/seatamysql/internal/at/lockkey"
	"github.com/seatamysql/seatamysql/internal/at/record"
	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// Request is a statement to run.
type Request struct {
	Plan     *plan.Statement
	Args     []driver.NamedValue // of the whole query string
	Prepared bool                // by the application
	Session  *sqlconn.Session
	GapLocks bool // of this transaction
	Snapshot bool // an earlier read may have fixed what the transaction's plain reads see
	ReadOnly bool

	LocksOnly      bool // nothing will be undone
	Home           string
	AllowsTriggers func(plan.Name) bool
	Used           Size // by the branch so far

	// Restart takes the transaction back to where the statement began.
	Restart func(context.Context) error
}

// Size measures images.
type Size struct{ Rows, Bytes int }

// Effect is what a statement did.
type Effect struct {
	Affected, InsertID int64
	Rows               *sqlconn.Buffer // nil if it returned none
	Changes            []rowimage.Change
	Locks              lockkey.Set
	Size               Size
	Unmatched          bool // the predicate named a key that may have selected no row
}

// care is how much work goes into finding a statement's rows.
type care uint8

const (
	hopeful    care = iota // trust the keys in the text
	careful                // read and lock all candidates first
	again                  // the same, in case another session got in between
	exhaustive             // compare the whole table
)

const maxStale = 5

var (
	errMismatch    = errors.New("the rows that it changed differ from those that were imaged")
	errUnknownKeys = errors.New("the keys of its rows cannot be known in advance")
	errTooLarge    = fmt.Errorf("a branch may change at most %d rows and %d MiB", rowimage.MaxRows, rowimage.MaxBytes>>20)
)

// execution is one attempt at a statement.
type execution struct {
	*Request
	*schema.Guard
	Effect
	Session *sqlconn.Session
	care    care
	sheets  []*sheet
	moves   []move
	visited map[visit]bool
	read    Size
	lastID  uint64 // LAST_INSERT_ID() after the write, where an INSERT needs it
}

func newExecution(g *schema.Guard, req *Request, level care) *execution {
	return &execution{Request: req, Guard: g, Session: req.Session, care: level, read: req.Used}
}

// Run runs a write or a locking read. After an error, the caller must roll the statement back.
func Run(ctx context.Context, g *schema.Guard, req *Request) (*Effect, error) {
	level, stale := hopeful, 0
	for {
		x := newExecution(g, req, level)
		err := x.run(ctx)
		switch {
		case err == nil:
			return &x.Effect, nil
		case g.Stale(err) && stale < maxStale:
			stale++
		case errors.Is(err, refusal.Err) && stale == 0: // its cause may be gone: a dropped trigger trips no wire
			g.Forget()
			stale++
		case errors.Is(err, errUnknownKeys) && level < exhaustive:
			level = exhaustive
		case errors.Is(err, errMismatch) && level < exhaustive:
			level++
		default:
			return nil, x.explain(err)
		}
		if err := req.Restart(ctx); err != nil {
			return nil, err
		}
	}
}

func (x *execution) run(ctx context.Context) error {
	var err error
	switch x.Plan.Kind {
	case plan.Insert, plan.Replace:
		err = x.insert(ctx)
	case plan.Update, plan.Delete:
		err = x.modify(ctx)
	default:
		return x.lockingRead(ctx)
	}
	if err != nil {
		return err
	}
	return x.finish(ctx)
}

func (x *execution) explain(err error) error {
	table := "the table"
	if len(x.sheets) > 0 {
		table = x.sheets[0].Table.SQL
	}
	switch {
	case errors.Is(err, errTooLarge) && x.care == exhaustive:
		return refusal.New("%w, and %s is too large to compare whole; give the keys as arguments, or use AUTO_INCREMENT", errUnknownKeys, table)
	case errors.Is(err, errTooLarge):
		return refusal.New("%w, and the statement on %s exceeds that; split the work", err, table)
	case errors.Is(err, errMismatch), errors.Is(err, errUnknownKeys):
		return refusal.New("the statement on %s was rolled back, as %w; name the rows by their keys, or use REPEATABLE READ", table, err)
	}
	return err
}

// table returns the definition of a table that the statement names.
func (x *execution) table(ctx context.Context, name plan.Name) (*schema.Table, error) {
	if name = x.qualify(name); name.Schema == "" {
		return nil, x.objection(ctx, "no database is selected")
	}
	if x.ReadOnly && !x.Plan.Kind.Writes() { // the guard opens a table as a write would
		return x.Catalog.Load(ctx, name)
	}
	return x.Table(ctx, name)
}

func (x *execution) qualify(name plan.Name) plan.Name {
	if name.Schema == "" {
		name.Schema = x.Session.Database
	}
	return name
}

// objection returns the server's own error for a statement that makes no sense, or else a refusal.
func (x *execution) objection(ctx context.Context, cause string) error {
	if err := x.Run(ctx); err != nil { // the definition may just be out of date
		return err
	}
	if err := x.Judge(ctx, x.Plan.Of(x.Plan.Span)); err != nil {
		return err
	}
	return refusal.New("%s; name the tables and columns plainly", cause)
}

// send runs the application's write between two lists of queries, and notes what it reports.
// Only if plainID is set may the write share their round trip: the server's insert id is then lost.
func (x *execution) send(ctx context.Context, before []*sqlconn.Query, write *sqlconn.Query, plainID bool, after ...*sqlconn.Query) error {
	var result driver.Result
	switch {
	case !x.Plan.Returning.Empty():
		x.Rows = new(sqlconn.Buffer)
		write.Buffer, write.Exact = x.Rows, true
	case !plainID || x.Plan.UsesInsertID || x.care > hopeful || !x.Batches(write):
		write.Result = &result
	}
	queries := slices.Concat(before, []*sqlconn.Query{write})
	if x.Rows != nil && x.Plan.Kind == plan.Delete { // when it can tell that no row matches, it sends no result set
		if err := x.Run(ctx, queries...); err != nil {
			return err
		}
		queries = nil
	}
	counted := write.Result == nil && x.Rows == nil
	if counted || x.Plan.Kind <= plan.Replace {
		report := "SELECT CAST(ROW_COUNT() AS BINARY)a LIMIT 1"
		if x.Plan.Kind <= plan.Replace {
			report = "SELECT CAST(ROW_COUNT() AS BINARY)a,CAST(LAST_INSERT_ID() AS BINARY)b LIMIT 1"
		}
		queries = append(queries, sqlconn.Select(report, func(row rowimage.Row) (err error) {
			if x.Affected, err = strconv.ParseInt(string(row[0]), 10, 64); err == nil && len(row) > 1 {
				x.lastID, err = parseID(row[1])
			}
			return err
		}))
	}
	if err := x.Run(ctx, append(queries, after...)...); err != nil {
		return err
	}
	if x.Rows != nil {
		x.Affected = int64(x.Rows.Len())
	} else if result != nil {
		x.Affected, _ = result.RowsAffected() // go-sql-driver/mysql's results have no errors
		x.InsertID, _ = result.LastInsertId()
	}
	return nil
}

// parseID reads an id as the protocol carries it: a negative one wraps around.
func parseID(text rowimage.Value) (uint64, error) {
	if signed, err := strconv.ParseInt(string(text), 10, 64); err == nil {
		return uint64(signed), nil //nolint:gosec // see above
	}
	return strconv.ParseUint(string(text), 10, 64)
}

// SideEffects returns statements that save and restore what a rollback leaves changed in the session
// and a second run of the statement would see. Both are empty for most statements.
func SideEffects(p *plan.Statement) (save, restore []*sqlconn.Query) {
	if p.UsesInsertID {
		save, restore = append(save, sqlconn.Text("SET @_seata_id=LAST_INSERT_ID()")), append(restore, sqlconn.Text("DO LAST_INSERT_ID(@_seata_id)"))
	}
	for i, variable := range p.Variables {
		name, saved := p.Of(variable), "@_seata_saved"+strconv.Itoa(i)
		save, restore = append(save, sqlconn.Text("SET "+saved+"="+name)), append(restore, sqlconn.Text("SET "+name+"="+saved))
	}
	return save, restore
}

func (x *execution) writer() record.Writer {
	return record.Writer{Guard: x.Guard, Session: x.Session, Home: x.Home, AllowsTriggers: x.AllowsTriggers}
}

// admit checks that a table's rows can be restored.
func (x *execution) admit(ctx context.Context, t *schema.Table, assigned []*schema.Column, events ...schema.Event) error {
	if x.LocksOnly {
		return t.Problem
	}
	return x.writer().Admit(ctx, t, assigned, events...)
}

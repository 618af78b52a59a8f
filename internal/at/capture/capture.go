package capture

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/seatamysql/seatamysql/internal/at/lockkey"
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
	// MayForceZeroID says that SET insert_id=0 may have run. MySQL then generates a 0, which no variable shows.
	MayForceZeroID bool

	LocksOnly      bool // nothing will be undone
	Upgrading      bool // instances of the first release share the database
	Home           string
	AllowsTriggers func(plan.Name) bool
	Used           Size // by the branch so far

	// Wrote reports whether an earlier statement of the local transaction has changed a row. It is nil for the first.
	Wrote func(lockkey.Key) bool
	// Restart takes the transaction back to where the statement began.
	Restart func(context.Context) error

	latest  parentWrite   // the last attempt that got as far as its rows, or nil
	fragile *schema.Table // see FragileTable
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
	UsedFullText       bool // it has changed a fragile FULLTEXT index, so that later savepoints cover those
}

// scope is how far an attempt looks for a statement's rows.
type scope uint8

const (
	namedRows     scope = iota // the rows that the statement names or selects
	candidateRows              // every row that it could meet, read beforehand
	wholeTable
)

const (
	// maxStale bounds the attempts that a changing definition may cost.
	maxStale = 5
	// maxRaces bounds the attempts, in each scope, that other sessions may cost a transaction without gap locks.
	maxRaces = 2
)

var (
	errUnproven   = errors.New("the rows that were read do not account for what it changed")
	errNeedsTable = errors.New("its rows can be found only by comparing the whole table")
	errTooLarge   = fmt.Errorf("a branch may change at most %d rows and %d MiB", rowimage.MaxRows, rowimage.MaxBytes>>20)
)

// Run runs a write or a locking read. After an error, the caller must roll the statement back.
func Run(ctx context.Context, db *schema.Guard, req *Request) (*Effect, error) {
	var r retries
	for {
		a := newAttempt(db, req, r.scope)
		a.raced = r.races > 0
		a.choice = r.choice
		a.countsApart = r.countsApart
		err := a.run(ctx)
		req.fragile = a.fragileTable()
		if err == nil {
			err = a.proveTransaction(ctx)
		}
		if err == nil {
			return &a.effect, nil
		}
		if !r.next(a, err) {
			return nil, a.explain(err)
		}
		if err := req.Restart(ctx); err != nil {
			return nil, err
		}
	}
}

// retries decides how a statement goes on after an attempt has failed.
type retries struct {
	scope        scope
	stale, races int
	choice       choice
	countsApart  bool
}

func (r *retries) next(a *attempt, err error) (again bool) {
	r.scope, r.choice = a.scope, a.choice
	unproven := errors.Is(err, errUnproven)
	switch {
	case a.db.Stale(err) && r.stale < maxStale:
		r.stale++
	case errors.Is(err, errUncounted) && !r.countsApart:
		r.countsApart = true
	case a.offeredAll && (errors.Is(err, errTooLarge) || errors.Is(err, errNeedsTable) || errors.Is(err, refusal.Err) || unproven):
		r.scope, r.choice.forfeited = r.choice.resume, true
	case errors.Is(err, refusal.Err) && r.stale == 0:
		// The refusal may rest on an old definition, as when a trigger has been dropped.
		a.db.Forget()
		r.stale++
	case unproven && r.scope == namedRows:
		r.scope = candidateRows
	case unproven && !a.req.GapLocks && r.races < maxRaces:
		r.races++
	case (unproven || errors.Is(err, errNeedsTable)) && r.scope < wholeTable:
		*r = retries{scope: wholeTable, stale: r.stale}
	default:
		return false
	}
	return true
}

// AddsKeys reports whether the statement inserts rows, or has been found to change their keys.
func (r *Request) AddsKeys() bool {
	if u, modifies := r.latest.(*modification); modifies {
		return slices.ContainsFunc(u.targets, (*target).moves)
	}
	return r.Plan.Kind == plan.Insert || r.Plan.Kind == plan.Replace
}

// SideEffects returns statements that save and restore what a rollback leaves changed in the session
// and a second run of the statement would see. Both are empty for most statements.
func (r *Request) SideEffects() (save, restore []*sqlconn.Query) {
	save, restore = r.keepSession(savedPrefix)
	if r.Session.ForcesID { // It must never be set back to zero, which MySQL takes for the next id.
		const saved = savedPrefix + "_id"
		save = append(save, sqlconn.Text("SET "+saved+"=@@insert_id"))
		restore = append(restore, sqlconn.Text("SET @@insert_id="+saved))
	}
	return save, restore
}

// savedPrefix starts the names of the variables that hold the session as the statement found it.
const savedPrefix = "@_seata_saved"

// keepSession is SideEffects for what a query can change, in variables whose names start with a prefix.
func (r *Request) keepSession(prefix string) (save, restore []*sqlconn.Query) {
	p := r.Plan
	if p.UsesInsertID {
		save = append(save, sqlconn.Text("SET "+prefix+"=LAST_INSERT_ID()"))
		restore = append(restore, sqlconn.Text("DO LAST_INSERT_ID("+prefix+")"))
	}
	variables := slices.Clone(p.CallVariables)
	for _, span := range p.Variables {
		variables = append(variables, p.Of(span))
	}
	for i, variable := range variables {
		saved := prefix + strconv.Itoa(i)
		save = append(save, sqlconn.Text("SET "+saved+"="+variable))
		restore = append(restore, sqlconn.Text("SET "+variable+"="+saved))
	}
	return save, restore
}

package capture

import (
	"context"
	"errors"
	"slices"

	"github.com/seatamysql/seatamysql/internal/at/lockkey"
	"github.com/seatamysql/seatamysql/internal/at/record"
	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// attempt is one run of a statement.
type attempt struct {
	req   *Request
	plan  *plan.Statement
	db    *schema.Guard
	scope scope
	raced bool // another session may have spoilt the last attempt

	choice     choice
	offeredAll bool // it has selected past LIMIT only to leave the choice to the write
	passedOver bool // the write has not come to the rows that are unchanged

	countsApart bool // the last attempt lost the count of affected rows
	awaitsCount bool

	settingsVetted bool // for the last time, as no query may follow SQL_CALC_FOUND_ROWS

	tables       []*images                   // the statement's own come first
	followed     map[*schema.ForeignKey]bool // the foreign keys whose children have been looked for
	read         Size                        // of the branch's images, with this attempt's
	rehearsed    bool                        // parts of the statement have run as queries, and may have set its variables
	clockStopped bool
	interrupted  bool // the write was sent, and the driver stopped before it knew the count
	effect       Effect
}

func newAttempt(db *schema.Guard, req *Request, s scope) *attempt {
	return &attempt{req: req, plan: req.Plan, db: db, scope: s, read: req.Used}
}

func (a *attempt) run(ctx context.Context) (err error) {
	if err := a.saveSettings(ctx); err != nil {
		return err
	}
	defer func() { err = a.endWithSettings(ctx, a.restartClock(ctx, err)) }()
	switch a.plan.Kind {
	case plan.Insert, plan.Replace:
		err = a.insert(ctx)
	case plan.Update, plan.Delete:
		err = a.modify(ctx)
	default:
		return a.lockingRead(ctx)
	}
	if err != nil {
		return err
	}
	return a.finish(ctx)
}

// finish turns the images into locks and changes.
func (a *attempt) finish(ctx context.Context) (err error) {
	if err := a.typeDocuments(ctx); err != nil {
		return err
	}
	effect := &a.effect
	var diffs []record.Diff
	for _, m := range a.tables {
		for _, e := range m.edits {
			switch {
			case !e.Unchanged():
				effect.Locks.AddEdit(m.Projection, e)
				if a.req.Upgrading {
					effect.Locks.AddWholeIndexes(m.Projection, e)
				}
				effect.Size.Rows++
				effect.Size.Bytes += bytesOf(e.Before) + bytesOf(e.After)
			case a.passedOver:
			case !m.whole || a.overwrites(m): // It may have stayed as it is because of a value that is undecided.
				effect.Locks.Check = append(effect.Locks.Check, lockkey.Row(m.Table, m.Key(e.Before)))
			}
			if a.replaces() && m == a.tables[0] { // A row that comes back with the same key has lost its children all the same.
				effect.Locks.AddCascades(m.Projection, e.Before)
			}
		}
		effect.UsedFullText = effect.UsedFullText || m.changesFullText()
		diffs = append(diffs, record.Diff{Projection: m.Projection, Assigned: m.assigned, Edits: m.edits})
	}
	if a.req.LocksOnly {
		return nil
	}
	if err := a.confirmOwnership(ctx); err != nil {
		return err
	}
	effect.Changes, err = a.writer().Changes(ctx, diffs)
	for _, change := range effect.Changes {
		for _, c := range change.Columns {
			effect.Size.Bytes += rowimage.ColumnCost + len(c.Name)
		}
	}
	return err
}

// overwrites reports whether the statement itself gives values to older rows of a table, perhaps those that they have.
func (a *attempt) overwrites(m *images) bool {
	return len(m.assigned) > 0 || a.replaces() && m == a.tables[0]
}

// explain turns the reason for giving up into a refusal.
func (a *attempt) explain(err error) error {
	table := "the table"
	if len(a.tables) > 0 {
		table = a.tables[0].Table.SQL
	}
	wholeChild := slices.IndexFunc(a.tables, func(m *images) bool { return m.whole && m.cascaded })
	switch {
	case errors.Is(err, errTooLarge) && a.scope != wholeTable && wholeChild >= 0:
		return refusal.New("a foreign key of %s has columns of other types than those it refers to, so the whole table must be"+
			" compared, and it is too large for that; give both sides the same types", a.tables[wholeChild].Table.SQL)
	case errors.Is(err, errTooLarge) && a.scope == wholeTable:
		return refusal.New("the statement was rolled back, as %w, and %s is too large for that;"+
			" give the keys as arguments of their columns' own types, or use AUTO_INCREMENT", errNeedsTable, table)
	case errors.Is(err, errTooLarge):
		return refusal.New("%w, and the statement on %s exceeds that; split the work", err, table)
	case errors.Is(err, errUnproven), errors.Is(err, errNeedsTable):
		return refusal.New("the statement on %s was rolled back, as %w; name the rows by their keys, or use REPEATABLE READ", table, err)
	}
	return err
}

// tableToWrite returns the definition of a table that the statement changes, or locks for update.
func (a *attempt) tableToWrite(ctx context.Context, name plan.Name) (*schema.Table, error) {
	name = a.qualify(name)
	if name.Schema == "" {
		return nil, a.reject(ctx, "no database is selected")
	}
	return a.db.Table(ctx, name)
}

// tableToRead is tableToWrite for a table on which the account may have no privilege but SELECT.
func (a *attempt) tableToRead(ctx context.Context, name plan.Name) (*schema.Table, error) {
	name = a.qualify(name)
	if name.Schema == "" {
		return nil, a.reject(ctx, "no database is selected")
	}
	return a.db.TableToRead(ctx, name)
}

func (a *attempt) qualify(name plan.Name) plan.Name {
	if name.Schema == "" {
		name.Schema = a.req.Session.Database
	}
	return name
}

// reject returns the server's own error for a statement that makes no sense, or else a refusal.
func (a *attempt) reject(ctx context.Context, cause string) error {
	if err := a.serverError(ctx); err != nil {
		return err
	}
	return refusal.New("%s; name the tables and columns plainly", cause)
}

// serverError returns what the server has against the statement, without running it.
func (a *attempt) serverError(ctx context.Context) error {
	// The queued checks go first, as the definition may just be out of date.
	if err := a.db.Run(ctx); err != nil {
		return err
	}
	return a.db.CheckSyntax(ctx, a.plan.Of(a.plan.Span))
}

// tryQuery runs queries that the driver has made from parts of the statement. Such a part may fail alone and yet work
// in its place, so their failure is reported as not ok. Only what would have stopped the statement too is an error.
func (a *attempt) tryQuery(ctx context.Context, queries ...*sqlconn.Query) (ok bool, err error) {
	if err := a.db.Run(ctx); err != nil { // The errors below are then the queries' own.
		return false, err
	}
	err = a.db.Run(ctx, queries...)
	a.rehearsed = true
	if sqlconn.IsRejection(err) {
		return false, nil
	}
	return err == nil, err
}

func (a *attempt) writer() record.Writer {
	return record.Writer{Guard: a.db, Session: a.req.Session, Home: a.req.Home, AllowsTriggers: a.req.AllowsTriggers}
}

// admit checks that a table's rows could be restored.
func (a *attempt) admit(ctx context.Context, t *schema.Table, assigned []*schema.Column, events ...schema.Event) error {
	if a.req.LocksOnly {
		return t.Problem
	}
	err := a.writer().Admit(ctx, t, assigned, events...)
	if !sqlconn.IsDenied(err) {
		return err
	}
	// The server words its denial of a join otherwise than that of the simple write with which it was asked.
	if own := a.serverError(ctx); own != nil {
		return own
	}
	return err
}

// outsideGlobalLocks reports whether a write that will not be undone can go ahead without images,
// since no global transaction can have written to its table.
func (a *attempt) outsideGlobalLocks(t *schema.Table) bool {
	return a.req.LocksOnly && t.Problem != nil && !t.View
}

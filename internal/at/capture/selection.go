package capture

import (
	"cmp"
	"context"
	"slices"
	"strconv"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// selection is the rows that an UPDATE or a DELETE will reach. Its lists have an entry for each of its tables.
type selection struct {
	// tables is the targets. Where whole joined rows must be named, the tables that are only read follow, with no images.
	tables  []*target
	keys    [][]rowimage.Row // identities
	newKeys [][]rowimage.Row // guesses at what the statement will make of them

	joinedRows bool              // the lists of keys run in step, so a row is listed each time that it is joined
	listed     []map[string]bool // otherwise, which are listed already
}

// selectRows runs the statement's predicate as a query, and takes the before images of the rows that it selects.
func (u *modification) selectRows(ctx context.Context) (*selection, error) {
	block := &u.plan.Rows
	u.offeredAll = u.offersAll()
	s := &selection{tables: slices.Clip(u.targets), joinedRows: u.joined() && block.Volatile}
	if s.joinedRows {
		if err := u.addReadTables(ctx, s); err != nil {
			return nil, err
		}
	}
	s.keys = make([][]rowimage.Row, len(s.tables))
	s.newKeys = make([][]rowimage.Row, len(s.tables))
	s.listed = make([]map[string]bool, len(s.tables))
	cells, err := u.selectList(ctx, s)
	if err != nil {
		return nil, err
	}
	q, rewritten := u.selectionQuery(cells)
	q.Reuse = u.req.mayStayPrepared()
	q.Row = func(row rowimage.Row) error {
		if u.offeredAll && len(s.keys[0]) == maxChoices {
			return errTooLarge
		}
		return s.add(row)
	}
	err = u.runSelection(ctx, q)
	u.rehearsed = !block.Volatile // A volatile predicate is not evaluated again, so what it has set must stand.
	if sqlconn.IsError(err, errSortMemory) && !u.unsorted && !block.Volatile {
		u.unsorted = true
		return u.selectRows(ctx)
	}
	if !sqlconn.IsRejection(err) || isFromCheck(err) {
		return s, err
	}
	// The query may fail where the statement would not.
	switch {
	case u.offeredAll: // It may have come to a row that LIMIT keeps from the write.
		return nil, errUnproven
	case rewritten:
		return nil, cmp.Or(u.serverError(ctx), errUnproven)
	case u.plan.Ignore || sqlconn.IsError(err, errSortMemory) || slices.ContainsFunc(u.targets, (*target).moves):
		return nil, cmp.Or(u.serverError(ctx), errNeedsTable)
	}
	return nil, err
}

// errSortMemory is MySQL's error for a row that does not fit its sort buffer. A query sorts whole JSON documents, which a write need not.
const errSortMemory = 1038

// isFromCheck reports whether an error may come from the checks that are sent ahead of a statement's first query.
func isFromCheck(err error) bool {
	return sqlconn.IsError(err, sqlconn.ErrWrongCollation, sqlconn.ErrNoSuchPrepared, sqlconn.ErrNoSuchSavepoint, sqlconn.ErrNoSuchTable)
}

func (u *modification) addReadTables(ctx context.Context, s *selection) error {
	for i, ref := range u.plan.Rows.Tables {
		if u.targetAt(i) != nil {
			continue
		}
		if ref.Derived {
			return errNeedsTable
		}
		t, err := u.tableToRead(ctx, ref.Name)
		if err != nil {
			return err
		}
		if t.Identity == nil || t.View {
			return errNeedsTable
		}
		s.tables = append(s.tables, u.newTarget(i, t))
	}
	return nil
}

// projection returns what is selected of a table's rows.
func (t *target) projection() *schema.Projection {
	if t.images == nil {
		return t.table.Keys()
	}
	return t.images.Projection
}

// selectList returns each table's image, followed by a guess at each column of its identity that is assigned.
func (u *modification) selectList(ctx context.Context, s *selection) (*sqlconn.Query, error) {
	q := u.req.query()
	for i, t := range s.tables {
		if i > 0 {
			q.Add(",")
		}
		q.Add(t.projection().List(t.qualifier))
		for _, c := range t.table.Identity.Columns {
			if !t.alters(c) {
				continue
			}
			value, err := u.newValue(ctx, c, t.altered[c])
			if err != nil {
				return nil, err
			}
			fill(q.Add(","), guessCell(c, "("+hole+")"), value)
		}
	}
	// If an index covered the query, it would meet the rows in another order than the write, and so pick others.
	if u.unordered() && !u.offeredAll || u.plan.Rows.Seeded && !u.joined() {
		for _, c := range u.targets[0].table.Columns {
			q.Add(",CAST(LENGTH(", c.SQL, ") AS BINARY)")
		}
	}
	return q, nil
}

// newValue returns the expression that is assigned to a column of the identity, if it can be evaluated twice.
func (u *modification) newValue(ctx context.Context, c *schema.Column, v plan.Value) (*sqlconn.Query, error) {
	switch {
	case v.Kind == plan.Default && c.DefaultKind == schema.DefaultConstant:
		return sqlconn.Text(c.Default), nil
	case v.Kind == plan.Default, v.Random, u.plan.OrderMatters && u.plan.Rows.Volatile:
		return nil, errNeedsTable
	case u.plan.ReadsClock:
		if err := u.stopClock(ctx); err != nil {
			return nil, err
		}
	}
	return u.req.quote(u.req.query(), v.Span, u.shareLocks()...), nil
}

func (u *modification) unordered() bool {
	return !u.joined() && !u.plan.Rows.Limit.Empty() && u.plan.Rows.Order.Empty()
}

// selectionQuery also reports whether it has rewritten the FROM clause, which the next scope does without.
func (u *modification) selectionQuery(cells *sqlconn.Query) (q *sqlconn.Query, rewritten bool) {
	block := &u.plan.Rows
	locks := u.shareLocks()
	if u.joined() {
		shields := u.shieldReadTables()
		q = u.req.selectFrom(cells, block.From, block.Where, append(locks, shields...))
		return q.Add(" LIMIT ", sqlconn.NoLimit, u.lockJoin()), len(shields) > 0
	}
	q = u.req.selectFrom(cells, block.From, block.Where, locks)
	switch {
	case u.offeredAll:
		return q.Add(" LIMIT ", strconv.Itoa(maxChoices+1), " FOR UPDATE"), false
	case block.Limit.Empty(), u.selectsPastLimit():
		return q.Add(forUpdate()), false
	case !block.Order.Empty():
		u.req.quote(q.Add(" ORDER BY "), block.Order, locks...)
	case block.Where.Empty() && !block.Hinted: // The write takes the rows as they are stored, one partition after another.
		q.Add(u.targets[0].table.Identity.Hint())
	}
	return u.req.quote(q.Add(" LIMIT "), block.Limit).Add(" FOR UPDATE"), false
}

// lockJoin returns the locking clause for a join, which names its tables where the server allows that.
func (u *modification) lockJoin() (clause string) {
	if !u.req.Session.LocksByTable {
		return " FOR UPDATE"
	}
	block := &u.plan.Rows
	for i, ref := range block.Tables {
		name := strings.TrimSuffix(u.req.qualifier(block, ref), ".")
		if u.targetAt(i) != nil {
			clause += " FOR UPDATE OF " + name
		} else if !ref.Derived && u.locksSources() {
			clause += " FOR SHARE OF " + name
		}
	}
	return clause
}

// shieldReadTables keeps a plain FOR UPDATE from the tables that are only read, by making each a derived table.
// The optimizer merges those back into the join.
func (u *modification) shieldReadTables() []splice {
	if u.req.Session.LocksByTable || u.scope != namedRows {
		return nil
	}
	lock := ""
	if u.locksSources() {
		lock = " LOCK IN SHARE MODE"
	}
	var splices []splice
	block := &u.plan.Rows
	for i, span := range block.TableSpans {
		if ref := block.Tables[i]; !ref.Derived && u.targetAt(i) == nil && !u.isNamedWithDatabase(ref) {
			alias := rowimage.Quote(cmp.Or(ref.Alias, ref.Name.Name))
			splices = append(splices, insertAt(span.From, "(SELECT * FROM "), insertAt(span.To, lock+") "+alias+" "))
		}
	}
	return splices
}

// isNamedWithDatabase reports whether the selection may spell a column of a table that is only read as db.table.column.
// A derived table is in no database, and MariaDB 10.11.19 crashes when it looks for such a column in one.
func (u *modification) isNamedWithDatabase(ref plan.Table) bool {
	block := &u.plan.Rows
	label := cmp.Or(ref.Alias, ref.Name.Name)
	byStatement := slices.ContainsFunc(u.plan.FullyQualified, func(table string) bool { return strings.EqualFold(table, label) })
	byDriver := block.Volatile && u.req.qualifier(block, ref) != rowimage.Quote(label)+"."
	return byStatement || byDriver
}

// add takes one row of the query.
func (s *selection) add(row rowimage.Row) error {
	for i, t := range s.tables {
		p := t.projection()
		image := row[:p.Width():p.Width()]
		key := p.Key(image)
		var newKey rowimage.Row
		newKey, row = t.guessNewKey(key, row[p.Width():])
		present := key[0] != nil // It is not, on the missing side of an outer join.
		if s.joinedRows || present && s.listOnce(i, key) {
			s.keys[i] = append(s.keys[i], key)
		}
		if present && newKey != nil {
			s.newKeys[i] = append(s.newKeys[i], newKey)
		}
		if len(s.keys[i]) > rowimage.MaxRows || len(s.newKeys[i]) > rowimage.MaxRows {
			return errTooLarge
		}
		if present && t.images != nil {
			if err := t.images.putBefore(image); err != nil {
				return err
			}
		}
	}
	return nil
}

func (s *selection) listOnce(table int, key rowimage.Row) (first bool) {
	if s.listed[table] == nil {
		s.listed[table] = map[string]bool{}
	}
	joined := rowimage.Join(key)
	first = !s.listed[table][joined]
	s.listed[table][joined] = true
	return first
}

// guessNewKey takes the answers for a row's assigned key columns from the start of cells. The key is nil if it cannot move.
func (t *target) guessNewKey(key, cells rowimage.Row) (newKey, rest rowimage.Row) {
	if !t.moves() {
		return nil, cells
	}
	newKey = slices.Clone(key)
	for i, c := range t.table.Identity.Columns {
		if t.alters(c) {
			newKey[i] = guessed(c, cells[0]).image
			cells = cells[1:]
		}
	}
	if hasNull(newKey) {
		return nil, cells
	}
	return newKey, cells
}

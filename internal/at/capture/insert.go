package capture

import (
	"context"
	"slices"
	"strconv"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// insertion is one attempt at an INSERT or a REPLACE.
//
// New rows are found by the ids that the server generated, or by the identities that the statement
// gave. For a plain INSERT that needs no read beforehand: it succeeded, so no such row was there.
type insertion struct {
	*execution
	prediction
	table  *schema.Table
	rows   *sheet
	listed []*schema.Column

	replace, upsert bool
	altered         []*schema.Column // by ON DUPLICATE KEY UPDATE
	cause           cause            // to the rows that it meets
	wide            bool             // rows that collide in any unique index must be imaged beforehand
	probed          bool             // the rows that have the given identities were imaged beforehand
	allGenerated    bool
}

func (x *execution) insert(ctx context.Context) error {
	t, err := x.table(ctx, x.Plan.Rows.Tables[0].Name)
	if err != nil {
		return err
	}
	if x.LocksOnly && t.Problem != nil && !t.View {
		return x.send(ctx, nil, x.statement(), false)
	}
	i := &insertion{execution: x, table: t, replace: x.Plan.Kind == plan.Replace, upsert: len(x.Plan.Assignments) > 0}
	if err := i.prepare(ctx); err != nil {
		return err
	}
	if x.care == exhaustive {
		return i.compareWhole(ctx)
	}
	if err := i.predict(ctx); err != nil {
		return err
	}
	if err := i.probe(ctx); err != nil {
		return err
	}
	switch {
	case i.replace:
		err = i.runReplace(ctx)
	case i.upsert:
		err = i.runUpsert(ctx)
	default:
		err = i.runInsert(ctx)
	}
	if err != nil || !x.Plan.Ignore || i.rows.tally().inserted == int64(len(x.Plan.Insert.Tuples)) {
		return err
	}
	return x.checkNamed(ctx, namedByInsert(&x.Plan.Insert, t)...) // a row that kept one out may be undecided
}

// prepare resolves the statement's columns, and decides which of their values are needed.
func (i *insertion) prepare(ctx context.Context) error {
	t, in := i.table, &i.Plan.Insert
	if t.Problem != nil {
		return t.Problem
	}
	i.rows, i.listed = i.sheet(t.Full()), listedColumns(in, t)
	if i.listed == nil || slices.ContainsFunc(in.Tuples, func(t plan.Tuple) bool { return len(t.Values) != len(i.listed) }) {
		return i.objection(ctx, "the values do not fit the columns of "+t.SQL)
	}
	if len(in.Tuples)+i.Used.Rows > rowimage.MaxRows {
		return errTooLarge
	}
	events := []schema.Event{schema.OnInsert}
	if i.replace {
		events = append(events, schema.OnDelete)
	}
	for _, a := range i.Plan.Assignments {
		c := t.Column(a.Name)
		if c == nil {
			return i.objection(ctx, "the column "+rowimage.Quote(a.Name)+" is not in "+t.SQL)
		}
		if events, i.rows.assigned = append(events, schema.OnUpdate), append(i.rows.assigned, c); !a.Keeps {
			i.altered = append(i.altered, c)
		}
	}
	if i.replace {
		i.cause, i.wide = cause{deleted: true}, true
	} else if i.upsert {
		i.cause = changing(t, i.altered)
		i.wide = i.cascades(t, i.cause)
	}
	indexes := t.Uniques[:1]
	if i.wide {
		indexes = t.Uniques
	}
	if t.Auto != nil {
		indexes = append([]*schema.Index{t.Auto}, indexes...)
	}
	for _, index := range indexes {
		for _, c := range index.Columns {
			if !slices.Contains(i.columns, c) {
				i.columns = append(i.columns, c)
			}
		}
	}
	return i.admit(ctx, t, i.rows.assigned, events...)
}

// predict finds the keys now if they must be probed, and otherwise arranges to know them after the write.
func (i *insertion) predict(ctx context.Context) error {
	t := i.table
	if t.Rekeyed || t.Auto != nil && t.Auto.Columns[0].Kind != rowimage.Integer || i.wide && len(t.Functional) > 0 {
		return errUnknownKeys
	}
	if !i.Plan.Insert.Source.Empty() {
		i.probed = true
		if err := i.predictQuery(ctx); err != nil {
			return err
		}
		return i.settle()
	}
	if err := i.predictTuples(); err != nil {
		return err
	}
	some := slices.ContainsFunc(i.tuples, i.generated)
	i.allGenerated = some && len(i.questions) == 0 && !slices.ContainsFunc(i.tuples, func(row rowimage.Row) bool { return !i.generated(row) })
	// A second attempt would use up more ids, so a mix that is likely to need one is probed at once.
	i.probed = i.wide || i.unsure || i.care > hopeful || i.Plan.Ignore && i.upsert || (i.Plan.Ignore || i.upsert || len(i.questions) > len(i.computed)) && some
	if !i.probed {
		i.computeInPlace()
		return nil
	}
	if err := i.computeFirst(ctx); err != nil {
		return err
	}
	return i.answer(ctx)
}

func (i *insertion) answer(ctx context.Context) error {
	if len(i.questions) == 0 {
		return nil
	}
	if err := i.ask(ctx, i.questions); err != nil {
		return err
	}
	i.asked, i.questions = true, nil
	return i.settle()
}

// probe images the rows that the new ones may collide with.
func (i *insertion) probe(ctx context.Context) error {
	if !i.probed {
		return nil
	}
	t := i.table
	queries := i.rivals(t.Identity)
	strict := !i.Plan.Ignore && i.Session.Mode("STRICT_")
	if i.fillsIn(strict) || i.unsure && slices.ContainsFunc(i.tuples, i.generated) && len(i.valuesOf(t.Identity)) > 0 { // a wrong guess would waste ids
		return errUnknownKeys
	}
	if i.wide {
		if i.unsure || !strict && (i.asked || !i.Plan.Insert.Source.Empty()) {
			return errUnknownKeys // a wrong guess would hide a row that is lost
		}
		for _, index := range t.Uniques[1:] {
			queries = append(queries, i.rivals(index)...)
		}
	}
	if i.interleaves() { // keep other sessions' rows out from among the new ones
		id := t.Auto.Columns[0].SQL
		queries = append(queries, sqlconn.Text("DO (SELECT "+id+" FROM "+t.SQL+t.Auto.Hint()+" ORDER BY "+id+" DESC LIMIT 1 FOR UPDATE)"))
	}
	if len(queries) == 0 {
		return nil
	}
	if err := i.Run(ctx, queries...); err != nil || !i.wide {
		return err
	}
	return i.cascade(ctx, i.rows, i.cause)
}

// fillsIn reports whether the server may put a value of its own where a key has none.
func (i *insertion) fillsIn(strict bool) bool {
	for j, c := range i.columns {
		if !c.Nullable && !c.AutoIncrement && (!strict || c.Kind == rowimage.Enum || c.Kind == rowimage.Timestamp) &&
			slices.ContainsFunc(i.tuples, func(row rowimage.Row) bool { return row[j] == nil && (i.wide || !i.generated(row)) }) {
			return true
		}
	}
	return false
}

// rivals returns queries that image the rows with the statement's values in an index.
func (i *insertion) rivals(index *schema.Index) (queries []*sqlconn.Query) {
	tuples := i.valuesOf(index)
	if !i.wide || !slices.ContainsFunc(index.Parts, func(p schema.Part) bool { return p.Prefix > 0 }) {
		return i.rows.byIndex(index, tuples, i.rows.putBefore)
	}
	for _, tuple := range tuples {
		conjuncts := make([]string, len(tuple))
		for j, part := range index.Parts {
			conjuncts[j] = part.Collides(tuple[j])
		}
		queries = append(queries, i.rows.scan(index.Hint()+" WHERE "+strings.Join(conjuncts, " AND "), i.rows.putBefore))
	}
	return queries
}

func (i *insertion) interleaves() bool {
	return i.Session.InterleavedIDs && !i.Plan.Insert.Source.Empty() && (i.allGenerated || slices.ContainsFunc(i.tuples, i.generated))
}

// given returns queries for the rows that now have the identities that the statement gave.
func (i *insertion) given() []*sqlconn.Query {
	return i.rows.byIndex(i.table.Identity, i.valuesOf(i.table.Identity), i.rows.putAfter)
}

func (i *insertion) runInsert(ctx context.Context) error {
	n, auto := len(i.tuples), i.table.Auto
	if i.probed || i.trail != nil || i.Plan.Ignore || len(i.questions) > 0 || !i.allGenerated && slices.ContainsFunc(i.tuples, i.generated) || n > schema.LookupSize {
		return i.runInsertInSteps(ctx)
	}
	after := i.given()
	if i.allGenerated {
		ids := "LAST_INSERT_ID()"
		for j := uint64(1); j < uint64(n); j++ {
			ids += ",LAST_INSERT_ID()+" + strconv.FormatUint(j*i.Session.IDStep, 10)
		}
		after = append(after, i.rows.scan(auto.Hint()+" WHERE "+auto.Columns[0].SQL+" IN ("+ids+")", i.rows.putAfter))
	}
	if err := i.send(ctx, nil, i.statement(), true, after...); err != nil {
		return err
	}
	if i.Affected != int64(n) || len(i.rows.edits) != n {
		return errMismatch
	}
	if auto == nil || i.Plan.UsesInsertID {
		return nil
	}
	id := i.lastID // the server reports the first id that it generated, or else the last one given
	if !i.allGenerated {
		id, _ = parseID(i.tuples[n-1][0])
	}
	i.InsertID = int64(id) //nolint:gosec // as the plain driver does
	return nil
}

func (i *insertion) runInsertInSteps(ctx context.Context) error {
	if err := i.sendInsert(ctx); err != nil {
		return err
	}
	if i.Affected == 0 {
		i.sheets, i.rows.edits = nil, nil
		return nil
	}
	if !i.probed && !i.allGenerated && i.trail == nil && i.Affected != int64(len(i.tuples)) {
		return errMismatch // it is not known which were ignored
	}
	if err := i.answer(ctx); err != nil {
		return err
	}
	if err := i.Run(ctx, append(i.reread(), i.given()...)...); err != nil {
		return err
	}
	if err := i.findGenerated(ctx, i.Affected-i.rows.tally().inserted); err != nil {
		return err
	}
	if n := i.rows.tally(); n.inserted != i.Affected || n.updated+n.deleted > 0 {
		return errMismatch
	}
	return nil
}

func (i *insertion) sendInsert(ctx context.Context) error {
	write := i.statement(i.splices...)
	if i.trail == nil {
		return i.send(ctx, nil, write, false)
	}
	if err := i.trail.explain(i.send(ctx, []*sqlconn.Query{i.trail.start()}, write, false, i.trail.collect())); err != nil {
		return err
	}
	if i.Affected > rowimage.MaxRows {
		return errTooLarge
	}
	i.tuples = slices.Collect(slices.Chunk(i.trail.values, len(i.columns)))
	return i.settle()
}

// findGenerated reads the n rows that got generated ids. They are new, even if an upsert then met them.
func (i *insertion) findGenerated(ctx context.Context, n int64) error {
	if n == 0 {
		return nil
	}
	if n > rowimage.MaxRows {
		return errTooLarge
	}
	offered, consecutive := int64(0), !i.interleaves()
	for _, row := range i.tuples {
		if i.generated(row) {
			offered++
		} else if i.table.Auto != nil && row[0][0] != '-' { // a given id makes the counter jump past it
			id, _ := parseID(row[0])
			consecutive = consecutive && id < i.lastID
		}
	}
	if n < 0 || n > offered && (!i.allGenerated || len(i.tuples) > 0) {
		return errMismatch
	}
	s, auto, found := i.rows, i.table.Auto, int64(0)
	given := map[string]bool{}
	for _, row := range i.tuples {
		given[string(row[0])] = true
	}
	put := func(row rowimage.Row) error {
		if !given[string(s.Values(row, auto.Columns)[0])] {
			found++
			if e := s.edit(row); slices.EqualFunc(s.Values(e.Before, auto.Columns), s.Values(row, auto.Columns), rowimage.Same) {
				e.Before = nil // with another id it is a row that this one replaced
			}
		}
		return s.putAfter(row)
	}
	queries := []*sqlconn.Query{s.scan(auto.Hint()+" WHERE "+auto.Columns[0].SQL+">="+strconv.FormatUint(i.lastID, 10), put)}
	if consecutive || n == 1 {
		ids := make([]rowimage.Row, n)
		for j := range ids {
			ids[j] = rowimage.Row{strconv.AppendUint(nil, i.lastID+uint64(j)*i.Session.IDStep, 10)} //nolint:gosec // j is not negative
		}
		queries = s.byIndex(auto, ids, put)
	}
	if err := i.Run(ctx, queries...); err != nil {
		return err
	}
	if found > n {
		return errMismatch
	}
	return nil
}

// compareWhole finds the changes by reading the whole table twice. Gap locks keep other sessions out meanwhile;
// without them, only a count of new rows can be trusted.
func (i *insertion) compareWhole(ctx context.Context) error {
	overwrites := i.replace || i.upsert
	if overwrites && !i.GapLocks {
		return errUnknownKeys
	}
	i.rows.whole = true
	if err := i.Run(ctx, i.rows.scan("", i.rows.putBefore)); err != nil {
		return err
	}
	if overwrites {
		if err := i.cascade(ctx, i.rows, i.cause); err != nil {
			return err
		}
	}
	if err := i.send(ctx, nil, i.statement(), false, i.reread()...); err != nil {
		return err
	}
	if n := i.rows.tally(); !overwrites && (n.inserted != i.Affected || n.updated+n.deleted > 0) {
		return errMismatch
	}
	return i.followMoves(ctx)
}

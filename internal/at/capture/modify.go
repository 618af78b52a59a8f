package capture

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

var errUnpinnable = errors.New("no predicate can stand for the selected rows")

// modify runs an UPDATE or a DELETE.
func (x *execution) modify(ctx context.Context) error {
	targets, err := x.targets(ctx)
	if err != nil {
		return err
	}
	if len(targets) == 0 {
		return x.send(ctx, nil, x.statement(), true)
	}
	var namings []naming
	for _, t := range targets {
		if n, ok := namedByPredicate(&x.Plan.Rows, t.index, t.table); ok {
			namings = append(namings, n)
		}
	}
	t := targets[0]
	if x.care == hopeful && len(x.Plan.Rows.Tables) == 1 && len(namings) == 1 && !t.cascades && !t.moves() && !schema.Overlap(t.cause.columns, namings[0].index.Columns) {
		err = x.modifyByKey(ctx, t, namings[0])
	} else {
		err = x.modifyPinned(ctx, targets)
	}
	if errors.Is(err, errUnpinnable) {
		err = x.modifyWhole(ctx, targets)
	}
	if err != nil {
		return err
	}
	if err := x.verifyModified(targets); err != nil {
		return err
	}
	if len(targets) == 1 && len(namings) == 1 && len(t.edits) == len(namings[0].tuples) {
		return nil // every named row is there, and has its own lock
	}
	return x.checkNamed(ctx, namings...)
}

// modifyByKey runs a statement whose predicate names whole keys, in one round trip.
// Whatever else the predicate says, it can touch no other rows.
func (x *execution) modifyByKey(ctx context.Context, t *target, n naming) error {
	before := x.quote(x.query("SELECT ", t.List(""), " FROM "), x.Plan.Rows.From)
	inlined := x.inlineStrings(n)
	for i, e := range n.equalities {
		if i == 0 {
			before.Add(" WHERE ")
		} else {
			before.Add(" AND ")
		}
		x.quote(before, e.Span, inlined...)
	}
	before.Add(forUpdate())
	before.Row, before.Reuse, before.Exact = t.putBefore, len(inlined) == 0, false
	after := *before
	after.Row = t.putAfter
	return x.send(ctx, []*sqlconn.Query{before}, x.statement(), true, &after)
}

// inlineStrings writes a key's string arguments as literals, so that its images need no prepared statement.
func (x *execution) inlineStrings(n naming) []splice {
	var splices []splice
	for _, tuple := range n.tuples {
		for i, v := range tuple {
			if text, quoted, _ := x.spelling(v); v.Kind == plan.Marker && quoted && text != nil {
				if c := n.index.Columns[i]; c.Kind == rowimage.Binary {
					splices = append(splices, splice{v.Span, " " + string(rowimage.AppendString(nil, "binary", text))})
				} else if c.Kind == rowimage.Text && x.reaches(text, c.Charset) {
					splices = append(splices, splice{v.Span, " " + string(rowimage.AppendString(nil, "utf8mb4", text))})
				}
			}
		}
	}
	return splices
}

// modifyPinned selects the statement's rows, and then lets it touch those alone.
func (x *execution) modifyPinned(ctx context.Context, targets []*target) error {
	var trail *trail
	if t := targets[0]; x.care < exhaustive && slices.ContainsFunc(targets, (*target).moves) {
		if trail = x.newTrail(t.table, ""); trail == nil || len(x.Plan.Rows.Tables) > 1 {
			return errUnknownKeys
		}
	}
	splices, err := x.pin(ctx, targets)
	if err != nil {
		return err
	}
	for _, t := range targets {
		if t.cascades {
			if err := x.cascade(ctx, t.sheet, t.cause); err != nil {
				return err
			}
		}
	}
	var before []*sqlconn.Query
	if x.care == exhaustive {
		for _, t := range targets {
			t.whole, before = true, append(before, t.scan("", t.putBefore))
		}
	}
	after := x.reread()
	if trail != nil {
		keys := targets[0].table.Keys()
		last := x.Plan.Assignments[len(x.Plan.Assignments)-1]
		splices = append([]splice{insertAt(last.Span.To, ","+trail.note(keys.Cells("")))}, splices...)
		before, after = append(before, trail.start()), append(after, trail.collect())
	}
	if err := trail.explain(x.send(ctx, before, x.statement(splices...), true, after...)); err != nil {
		return err
	}
	if t := targets[0]; x.care == hopeful && x.Plan.Kind == plan.Delete && (t.cascaded || x.Plan.Ignore) && !x.Plan.Rows.Limit.Empty() && x.Affected < t.selected {
		return errMismatch // some selected rows were skipped or went by a cascade, so LIMIT would have reached others
	}
	if trail != nil {
		t := targets[0]
		keys := slices.Collect(slices.Chunk(trail.values, len(t.table.Identity.Columns)))
		if err := x.Run(ctx, t.byIndex(t.table.Identity, keys, t.putAfter)...); err != nil {
			return err
		}
	}
	return x.followMoves(ctx)
}

// modifyWhole runs a statement as it is, between two reads of its whole tables.
func (x *execution) modifyWhole(ctx context.Context, targets []*target) error {
	if x.care < exhaustive || !x.GapLocks {
		return errUnknownKeys
	}
	for _, t := range targets {
		t.whole = true
		if err := x.Run(ctx, t.scan("", t.putBefore)); err != nil {
			return err
		}
		if err := x.cascade(ctx, t.sheet, t.cause); err != nil {
			return err
		}
	}
	if err := x.send(ctx, nil, x.statement(), true, x.reread()...); err != nil {
		return err
	}
	return x.followMoves(ctx)
}

// pin reads the before images, and returns the change to the text that confines the write to them.
// Evaluating the predicate again could give other rows: by LIMIT, by chance, or by a phantom.
func (x *execution) pin(ctx context.Context, targets []*target) ([]splice, error) {
	block := &x.Plan.Rows
	joined := len(block.Tables) > 1
	stale := x.maySelectStale(targets)
	if block.Unrepeatable || stale && x.care > hopeful {
		return nil, errUnpinnable
	}
	if joined && block.Volatile {
		var err error
		if targets, err = x.allTables(ctx, targets); err != nil {
			return nil, err
		}
	}
	rows, err := x.selectRows(ctx, targets)
	if err != nil {
		return nil, err
	}
	targets[0].selected = int64(len(rows[0]))
	if block.Volatile {
		return []splice{{block.Where, " " + string(pinInstead(targets, rows)) + " "}}, nil
	}
	_, restore := SideEffects(x.Plan)
	if x.Queue(restore...); stale {
		return nil, nil // a pin would hide the rows that the selection missed; the count shows them
	}
	var pin []byte
	for i, t := range targets {
		if i > 0 {
			pin = append(pin, " AND "...)
		}
		pin = t.appendFilter(append(pin, '('), rows[i])
		if joined { // the missing side of an outer join
			pin = append(pin, " OR "+t.qualifier+t.table.Identity.Columns[0].SQL+" IS NULL"...)
		}
		pin = append(pin, ')')
	}
	if block.Where.Empty() {
		return []splice{insertAt(block.End, " WHERE "+string(pin))}, nil
	}
	return []splice{insertAt(block.Where.From, "("), insertAt(block.Where.To, ") AND "+string(pin))}, nil
}

// maySelectStale reports whether the selection may read an old snapshot where the write reads the latest rows,
// as it does inside a UNION or a view, and the affected rows would be sure to show a difference.
func (x *execution) maySelectStale(targets []*target) bool {
	p, t := x.Plan, targets[0]
	readsOthers := len(p.Rows.Tables) > 1 || strings.Contains(strings.ToUpper(p.Of(p.Rows.Where)), "SELECT")
	countable := len(targets) == 1 && !t.cascades && !t.moves() && !x.FoundRows() && !p.Ignore && p.Returning.Empty() &&
		!slices.ContainsFunc(t.assigned, func(c *schema.Column) bool { return c.Kind == rowimage.JSON })
	return x.Snapshot && x.GapLocks && readsOthers && countable && !p.Rows.Volatile && p.Rows.Limit.Empty()
}

// appendFilter appends a predicate for some identities that no index can serve. So the write keeps the plan
// that it would have had, and with that its order of rows and the verdict of sql_safe_updates.
func (t *target) appendFilter(sql []byte, identities []rowimage.Row) []byte {
	var refs []string
	var forms []rowimage.Column
	for _, c := range t.table.Identity.Columns {
		if c.Kind == rowimage.Integer {
			refs, forms = append(refs, t.qualifier+c.SQL+"+0"), append(forms, c.Column)
		} else {
			refs, forms = append(refs, c.Read(t.qualifier+c.SQL)), append(forms, rowimage.Column{Kind: rowimage.Binary})
		}
	}
	if len(identities) == 0 {
		return append(sql, "LENGTH("+refs[0]+")<0"...)
	}
	return rowimage.AppendMatch(sql, refs, forms, identities)
}

// selectRows returns the identities that each target has among the selected rows.
func (x *execution) selectRows(ctx context.Context, targets []*target) ([][]rowimage.Row, error) {
	block := &x.Plan.Rows
	joined := len(block.Tables) > 1
	cells := make([]string, len(targets))
	for i, t := range targets {
		cells[i] = t.List(t.qualifier)
	}
	unordered := !joined && !block.Limit.Empty() && block.Order.Empty()
	if unordered { // no index may cover the read, or LIMIT would pick other rows than the write does
		for _, c := range targets[0].table.Columns {
			cells = append(cells, "CAST(LENGTH("+c.SQL+") AS BINARY)")
		}
	}
	locks := x.shareLocks()
	q := x.selectFrom(strings.Join(cells, ","), block.From, block.Where, locks)
	switch {
	case joined:
		q.Add(" LIMIT ", sqlconn.NoLimit, x.lockJoin(targets))
	case block.Limit.Empty(), x.care > hopeful && x.Plan.Kind == plan.Delete && (targets[0].cascades || x.Plan.Ignore):
		q.Add(forUpdate())
	default:
		if !unordered {
			x.quote(q.Add(" ORDER BY "), block.Order, locks...)
		} else if block.Where.Empty() {
			q.Add(" ORDER BY ", columnList(targets[0].table.Identity.Columns))
		}
		x.quote(q.Add(" LIMIT "), block.Limit).Add(" FOR UPDATE")
	}
	identities := make([][]rowimage.Row, len(targets))
	type selected struct {
		target int
		key    string
	}
	seen := map[selected]bool{}
	q.Reuse, q.Row = true, func(row rowimage.Row) error {
		for i, t := range targets {
			image := row[:t.Width():t.Width()]
			key := t.Key(image)
			if row = row[t.Width():]; joined && !block.Volatile {
				id := selected{i, rowimage.Join(key)}
				if key[0] == nil || seen[id] {
					continue
				}
				seen[id] = true
			}
			if identities[i] = append(identities[i], key); len(identities[i]) > rowimage.MaxRows {
				return errTooLarge
			}
			if key[0] != nil && t.x != nil {
				if err := t.putBefore(image); err != nil {
					return err
				}
			}
		}
		return nil
	}
	err := x.Run(ctx, q)
	return identities, err
}

// lockJoin returns the locking clause for a join. MySQL rejects the plain one if a table function is in it.
func (x *execution) lockJoin(targets []*target) (clause string) {
	block := &x.Plan.Rows
	if x.Session.MariaDB || !strings.Contains(strings.ToUpper(x.Plan.Of(block.From)), "JSON_TABLE") {
		return " FOR UPDATE"
	}
	for i, ref := range block.Tables {
		name := strings.TrimSuffix(qualifier(block, ref), ".")
		if slices.ContainsFunc(targets, func(t *target) bool { return t.x != nil && t.index == i }) {
			clause += " FOR UPDATE OF " + name
		} else if !ref.Derived {
			clause += " FOR SHARE OF " + name
		}
	}
	return clause
}

func columnList(columns []*schema.Column) string {
	names := make([]string, len(columns))
	for i, c := range columns {
		names[i] = c.SQL
	}
	return strings.Join(names, ",")
}

// allTables adds the tables that the statement only reads, with sheets that keep nothing.
func (x *execution) allTables(ctx context.Context, targets []*target) ([]*target, error) {
	block := &x.Plan.Rows
	targets = slices.Clip(targets)
	for i, ref := range block.Tables {
		if slices.ContainsFunc(targets, func(t *target) bool { return t.index == i }) {
			continue
		}
		var t *schema.Table
		if !ref.Derived {
			var err error
			if t, err = x.table(ctx, ref.Name); err != nil {
				return nil, err
			}
		}
		if t == nil || t.Problem != nil {
			return nil, errUnpinnable
		}
		targets = append(targets, &target{table: t, qualifier: qualifier(block, ref), sheet: &sheet{Projection: t.Keys()}})
	}
	return targets, nil
}

// pinInstead returns a predicate for exactly the rows, or the joined rows, that were selected.
func pinInstead(targets []*target, identities [][]rowimage.Row) []byte {
	if len(targets) == 1 && len(identities[0]) > schema.LookupSize { // some keys would need as many ORs
		return targets[0].appendFilter(nil, identities[0])
	}
	var refs []string
	var columns []rowimage.Column
	combinations := make([]rowimage.Row, len(identities[0]))
	for i, t := range targets {
		for _, c := range t.table.Identity.Columns {
			refs, columns = append(refs, t.qualifier+c.SQL), append(columns, c.Column)
		}
		for j, key := range identities[i] {
			combinations[j] = append(combinations[j], key...)
		}
	}
	return rowimage.AppendMatch(nil, refs, columns, combinations)
}

// verifyModified compares the images with the server's count of affected rows.
func (x *execution) verifyModified(targets []*target) error {
	var changed, imaged int64
	// The server counts neither what cascades, nor once a row that it reaches under two names.
	countable := true
	for i, t := range targets {
		n := t.tally()
		twice := slices.ContainsFunc(targets[:i], func(other *target) bool { return other.sheet == t.sheet })
		countable = countable && !twice && !t.cascaded && !t.moves() && n.inserted == 0
		if x.Plan.Kind == plan.Update && n.inserted != n.deleted || n.inserted > 0 && (x.Plan.Kind == plan.Delete || !t.moves() && x.care < exhaustive) {
			return errMismatch
		}
		changed, imaged = changed+n.updated+n.deleted, imaged+int64(len(t.edits))
	}
	countsMatches := x.Plan.Kind == plan.Update && (x.FoundRows() || x.Rows != nil)
	countsMatches = countsMatches || x.Plan.Kind == plan.Delete && x.Plan.Ignore // MySQL counts the rows that it skipped
	// MySQL counts a JSON document that it encodes anew, though it is the same. A second attempt is pinned, so no other row can be meant.
	countsMatches = countsMatches || x.care > hopeful && x.care < exhaustive &&
		slices.ContainsFunc(targets[0].assigned, func(c *schema.Column) bool { return c.Kind == rowimage.JSON })
	if countable && x.Affected != changed && (!countsMatches || x.Affected < changed || x.Affected > imaged) {
		return errMismatch
	}
	return nil
}

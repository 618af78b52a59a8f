package capture

import (
	"context"
	"database/sql/driver"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// openKey is a key in VALUES that only the server can work out.
type openKey struct {
	key        *key
	column     *schema.Column
	value      plan.Value
	expression *sqlconn.Query // the value, or the column's default
	tuple      plan.Tuple
	omitted    bool // the statement does not list the column
	// ownKind says that the value is of the column's own kind and will be the same in the write, so that it can be proven.
	ownKind bool
}

// computed reports whether the key is an expression rather than a constant.
func (k *openKey) computed() bool {
	return k.value.Kind == plan.Expression || k.value.Kind == plan.Default && k.column.DefaultKind == schema.DefaultExpression
}

// offerTuples fills in the offer of an INSERT with VALUES or SET.
func (i *insertion) offerTuples(ctx context.Context) error {
	open, err := i.readConstants()
	if err != nil || len(open) == 0 {
		return err
	}
	if i.plan.ReadsClock || slices.ContainsFunc(open, defaultsToClock) {
		if err := i.stopClock(ctx); err != nil {
			return err
		}
	}
	if err := i.evaluateOnce(ctx, open); err != nil {
		return err
	}
	questions := make([]question, len(open))
	for j, k := range open {
		switch {
		case k.ownKind:
			questions[j] = question{proofCells(k.column, hole), k.expression, func(answers rowimage.Row) { *k.key = proved(k.column, answers) }}
		case k.value.Random:
			return errNeedsTable
		default:
			questions[j] = question{[]string{guessCell(k.column, hole)}, k.expression, func(answers rowimage.Row) { *k.key = guessed(k.column, answers[0]) }}
		}
	}
	// A key that cannot be evaluated alone stays unknown. If the statement does not fail too, the count will show that.
	_, err = i.ask(ctx, questions)
	return err
}

func defaultsToClock(k *openKey) bool {
	temporal := k.column.Kind == rowimage.Temporal || k.column.Kind == rowimage.Timestamp
	return temporal && k.value.Kind == plan.Default && k.computed()
}

// readConstants enters the keys that are plain to see, and returns the others.
func (i *insertion) readConstants() (open []*openKey, err error) {
	o := i.offer
	for _, tuple := range i.plan.Insert.Tuples {
		row := make([]key, len(o.columns))
		o.rows = append(o.rows, row)
		for j, c := range o.columns {
			k := &openKey{key: &row[j], column: c, value: plan.Value{Kind: plan.Default}, tuple: tuple, omitted: true}
			if at := slices.Index(i.listed, c); at >= 0 {
				k.value = tuple.Values[at]
				k.omitted = false
			}
			if i.readConstant(k) {
				if c.AutoIncrement && i.asksForID(row[j]) && !i.readsRivals {
					break // The id alone will find the row.
				}
				continue
			}
			if err := i.describeOpen(k); err != nil {
				return nil, err
			}
			open = append(open, k)
		}
	}
	return open, nil
}

func (i *insertion) asksForID(k key) bool {
	return k.image == nil || string(k.image) == "0" && i.zeroAsksForID()
}

func (i *insertion) zeroAsksForID() bool { return !i.req.Session.Mode("NO_AUTO_VALUE_ON_ZERO") }

// readConstant enters a key if that takes no help from the server.
func (i *insertion) readConstant(k *openKey) bool {
	c := k.column
	if c.Generated {
		return i.ignoresColumn(c)
	}
	if k.value.Kind == plan.Default && c.AutoIncrement && !k.omitted && !i.zeroAsksForID() {
		*k.key = key{image: []byte("0")} // The word DEFAULT stands for zero here.
		return true
	}
	image, known := i.req.stored(c, k.value)
	if k.value.Kind == plan.Default {
		known = c.AutoIncrement || c.DefaultKind == schema.DefaultNone
	}
	switch {
	case !known:
		return c.DefaultKind == schema.DefaultUnknown && k.value.Kind == plan.Default && i.ignoresColumn(c)
	case image == nil:
		*k.key = nullKey(c)
		k.key.proven = c.Nullable || c.AutoIncrement
	default:
		*k.key = key{image: image, proven: true}
	}
	return true
}

// ignoresColumn reports whether a key that cannot even be guessed may stay unknown, for the count to judge.
// That is pointless for the identity, and would waste the ids of a first attempt.
func (i *insertion) ignoresColumn(c *schema.Column) bool {
	return i.table.Auto == nil && !slices.Contains(i.table.Identity.Columns, c)
}

func (i *insertion) describeOpen(k *openKey) error {
	c := k.column
	switch {
	case c.Generated, k.value.Kind == plan.Default && c.DefaultKind == schema.DefaultUnknown:
		return errNeedsTable
	case k.value.Kind == plan.Default && i.req.Session.Mode("EMPTY_STRING_IS_NULL") && strings.Contains(c.Default, "''") && k.computed():
		return errNeedsTable // In this session the default's text would mean something else.
	case k.value.Kind == plan.Default:
		k.expression = sqlconn.Text(c.Default)
		k.ownKind = !k.computed()
	default:
		k.expression = i.req.quote(i.req.query(), k.value.Span, i.shareLocks()...)
		k.ownKind = i.isTextOrDecimal(c, k.value)
	}
	return nil
}

// isTextOrDecimal reports whether a constant reaches the server as a string, or as an exact number for a numeric column.
// Other constants, such as 1e0 and 0x31, mean different things to different types.
func (i *insertion) isTextOrDecimal(c *schema.Column, v plan.Value) bool {
	if v.Kind == plan.Marker {
		if _, isTime := i.req.argument(v).(time.Time); isTime {
			return true
		}
	}
	if k, ok := i.req.constant(v); ok {
		return k.quoted || c.Kind == rowimage.Decimal || c.Kind == rowimage.Text
	}
	if v.Kind != plan.Literal {
		return false
	}
	literal := i.plan.Of(v.Span)
	isHex := strings.HasPrefix(strings.ToLower(literal), "x'") || strings.HasPrefix(literal, "0x")
	isDecimal := strings.Trim(literal, "-0123456789.") == ""
	return literal[0] == '\'' || isHex && c.Kind == rowimage.Binary || isDecimal && c.Kind == rowimage.Decimal
}

// evaluateOnce puts computed keys into variables, and makes the statement use those, wherever that changes nothing:
// the value keeps its type, it raised no warning that strict mode might have made an error, and order does not matter.
func (i *insertion) evaluateOnce(ctx context.Context, open []*openKey) error {
	sequences := i.sequencesOfDefaults()
	seesEarlierRows := len(i.plan.Insert.Tuples) > 1 && i.readsOwnTable()
	keys := slices.DeleteFunc(slices.Clone(open), func(k *openKey) bool {
		return !i.mayEvaluateEarly(k) || i.drawsFrom(k, sequences) || k.value.MayQuery && seesEarlierRows
	})
	if len(keys) == 0 {
		return nil
	}
	expressions := make([]*sqlconn.Query, len(keys))
	for j, k := range keys {
		expressions[j] = k.expression
	}
	types, err := i.resultTypes(ctx, expressions)
	if types == nil {
		return err
	}
	var kept []*openKey
	for j, k := range keys {
		if ownKind(k.column, types[j], i.req.Session.MariaDB) {
			kept = append(kept, k)
		}
	}
	if !i.fillsAddedColumns(kept) {
		return nil
	}
	// In a variable, a query would escape the server's rule against reading the table that is written.
	if slices.ContainsFunc(kept, func(k *openKey) bool { return k.value.MayQuery }) && len(i.plan.Subqueries) > 0 {
		if err := i.serverError(ctx); err != nil {
			return err
		}
	}
	if ok, err := i.setVariables(ctx, kept); !ok {
		return err
	}
	i.useVariables(kept)
	return nil
}

func (i *insertion) mayEvaluateEarly(k *openKey) bool {
	in := &i.plan.Insert
	switch {
	case !k.computed(), i.plan.OrderMatters:
		return false
	case k.omitted:
		return !in.Renamed && in.Listed && len(in.Columns) == len(i.listed)
	}
	// A query for a later row's key might see the earlier rows.
	return k.value.Random || (!k.value.MayQuery || len(in.Tuples) == 1) && !i.mayRetypeMarkers(k) && !i.typesMarkersByColumn(k)
}

// typesMarkersByColumn reports whether a key's value may depend on the type of its column, which MySQL gives to markers that
// have no typed operand beside them. Apart from the statement, ABS(?) is floating-point and loses a long id's last digits,
// and GREATEST(?,?) compares in the connection's collation.
func (i *insertion) typesMarkersByColumn(k *openKey) bool {
	if !i.req.Prepared || i.req.Session.MariaDB || k.value.MayQuery || len(i.req.argumentsIn(k.value.Span)) == 0 {
		return false
	}
	text := strings.ToUpper(i.plan.Of(k.value.Span))
	isCalled := func(function string) bool { return strings.Contains(text, function) }
	isNumeric := k.column.Kind == rowimage.Integer || k.column.Kind == rowimage.Decimal
	return isNumeric || slices.ContainsFunc([]string{"GREATEST", "LEAST", "NULLIF"}, isCalled)
}

// readsOwnTable reports whether a subquery or a stored function names the table that is written.
func (i *insertion) readsOwnTable() bool {
	name := i.table.Name.Name
	return slices.ContainsFunc(i.plan.Reads, func(read plan.Name) bool { return strings.EqualFold(read.Name, name) }) ||
		slices.ContainsFunc(i.plan.CallBodies, func(body string) bool { return schema.Mentions(body, name) })
}

// mayRetypeMarkers reports whether a key's arguments may decide what other expressions mean. If one argument does not fit
// its marker, MySQL prepares the statement again, and every marker then takes its argument's type in place of its context's.
func (i *insertion) mayRetypeMarkers(k *openKey) bool {
	if !i.req.Prepared || i.req.Session.MariaDB {
		return false
	}
	takesText := k.column.Kind == rowimage.Text || k.column.Kind == rowimage.Binary
	mayMisfit := func(arg driver.NamedValue) bool {
		_, isString := arg.Value.(string)
		_, isBytes := arg.Value.([]byte)
		return !takesText || !isString && !isBytes
	}
	if !slices.ContainsFunc(i.req.argumentsIn(k.value.Span), mayMisfit) {
		return false
	}
	isOtherExpression := func(v plan.Value) bool {
		return v.Kind == plan.Expression && v.Span != k.value.Span && len(i.req.argumentsIn(v.Span)) > 0
	}
	return slices.ContainsFunc(k.tuple.Values, isOtherExpression) ||
		slices.ContainsFunc(i.plan.Assignments, func(a plan.Assignment) bool { return isOtherExpression(a.Value) })
}

// argumentsIn returns the arguments of the markers in a part of the text.
func (r *Request) argumentsIn(span plan.Span) []driver.NamedValue {
	from, _ := slices.BinarySearch(r.Plan.Markers, span.From)
	to, _ := slices.BinarySearch(r.Plan.Markers, span.To)
	return r.Args[from:to]
}

// sequencesOfDefaults returns the sequences that a default may use before the statement comes to some row's key.
func (i *insertion) sequencesOfDefaults() (names []string) {
	tuples := i.plan.Insert.Tuples
	for _, c := range i.table.Columns {
		if len(c.Sequences) == 0 {
			continue
		}
		at := slices.Index(i.listed, c)
		asksForDefault := func(tuple plan.Tuple) bool { return at >= 0 && tuple.Values[at].Kind == plan.Default }
		// A column that is left out, or that an upsert assigns, gets its default after the row's own values.
		betweenRows := len(tuples) > 1 && (at < 0 || slices.Contains(i.images.assigned, c))
		if betweenRows || slices.ContainsFunc(tuples, asksForDefault) {
			names = append(names, c.Sequences...)
		}
	}
	return names
}

// drawsFrom reports whether a key may use one of the sequences, so that it must not be drawn ahead of its turn.
func (i *insertion) drawsFrom(k *openKey, sequences []string) bool {
	return k.value.Random && slices.ContainsFunc(sequences, func(name string) bool { return schema.Mentions(i.plan.Of(k.value.Span), name) })
}

// fillsAddedColumns reports whether every tuple has a value for each column that must be added to the statement.
func (i *insertion) fillsAddedColumns(keys []*openKey) bool {
	values := map[*schema.Column]int{}
	for _, k := range keys {
		if k.omitted {
			values[k.column]++
		}
	}
	for _, n := range values {
		if n != len(i.plan.Insert.Tuples) {
			return false
		}
	}
	return len(keys) > 0
}

func keyVariable(n int) string { return "@_seata_key" + strconv.Itoa(n) }

func (i *insertion) setVariables(ctx context.Context, keys []*openKey) (ok bool, err error) {
	var queries []*sqlconn.Query
	var warnings uint64
	n := 0
	for chunk := range slices.Chunk(keys, questionsAtOnce) {
		q := i.req.query()
		separator := "SET "
		for _, k := range chunk {
			q.Add(separator, keyVariable(n), "=(").AddQuery(k.expression).Add(")")
			separator = ","
			n++
		}
		queries = append(queries, q, readNumber("@@warning_count", func(count uint64) { warnings += count }))
	}
	ok, err = i.tryQuery(ctx, queries...)
	return ok && warnings == 0, err
}

func (i *insertion) useVariables(keys []*openKey) {
	in, o := &i.plan.Insert, i.offer
	var added []*schema.Column
	for n, k := range keys {
		variable := keyVariable(n)
		k.expression = sqlconn.Text(variable)
		k.ownKind = true
		if !k.omitted {
			o.splices = append(o.splices, splice{k.value.Span, " " + variable + " "})
			continue
		}
		isNew := !slices.Contains(added, k.column)
		if isNew {
			added = append(added, k.column)
		}
		comma := ","
		if len(i.listed) == 0 && k.column == added[0] {
			comma = ""
		}
		if in.SetForm {
			o.splices = append(o.splices, insertAt(k.tuple.End, comma+k.column.SQL+"="+variable))
			continue
		}
		if isNew {
			o.splices = append(o.splices, insertAt(in.ColumnsEnd, comma+k.column.SQL))
		}
		o.splices = append(o.splices, insertAt(k.tuple.End, comma+variable))
	}
}

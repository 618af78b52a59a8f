package capture

import (
	"context"
	"database/sql/driver"
	"slices"
	"strconv"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// evaluateOnce puts computed keys into variables, and makes the statement use those, wherever that changes nothing:
// the value keeps its type, it raised no warning that strict mode might have made an error, and order does not matter.
func (i *insertion) evaluateOnce(ctx context.Context, open []*openKey) error {
	sequences := i.sequencesOfDefaults()
	keys := slices.DeleteFunc(slices.Clone(open), func(k *openKey) bool { return !i.mayEvaluateEarly(k) || i.drawsFrom(k, sequences) })
	keys, err := i.withoutReadersOfEarlierRows(ctx, keys)
	if err != nil || len(keys) == 0 {
		return err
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

// withoutReadersOfEarlierRows removes the keys that may query the table once the statement has written a row to it.
func (i *insertion) withoutReadersOfEarlierRows(ctx context.Context, keys []*openKey) ([]*openKey, error) {
	mayQuery := func(k *openKey) bool { return k.value.MayQuery }
	if len(i.plan.Insert.Tuples) == 1 || !slices.ContainsFunc(keys, mayQuery) {
		return keys, nil
	}
	reads, err := i.mayReadOwnTable(ctx)
	if reads {
		keys = slices.DeleteFunc(keys, mayQuery)
	}
	return keys, err
}

// mayReadOwnTable reports whether a subquery or a stored function names the table that is written, or a view, which may hide it.
func (i *insertion) mayReadOwnTable(ctx context.Context) (bool, error) {
	name := i.table.Name.Name
	bodies := strings.Join(i.plan.CallBodies, " ")
	mayBeOwn := func(read plan.Name) bool { return strings.EqualFold(read.Name, name) || i.mayBeView(read) }
	if slices.ContainsFunc(i.plan.Reads, mayBeOwn) || schema.Mentions(bodies, name) {
		return true, nil
	}
	return i.db.Catalog.QueriesView(ctx, bodies)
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

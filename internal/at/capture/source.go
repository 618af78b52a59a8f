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

// source is the query of INSERT ... SELECT, as a table that the driver's own queries can read.
type source struct {
	open  func(cells string) *sqlconn.Query // starts a query for cells of its rows
	names []string                          // of its columns, quoted
	types []string
}

// offerQuery fills in the offer of INSERT ... SELECT, by running the query for its keys.
func (i *insertion) offerQuery(ctx context.Context) error {
	o := i.offer
	o.bulk = true
	if i.table.Auto != nil && !slices.Contains(i.listed, o.columns[0]) && !i.readsRivals {
		return nil // Every id is generated.
	}
	src, err := i.openSource(ctx)
	if err != nil {
		return err
	}
	i.keyLog = i.logRandomKey(src)
	if i.keyLog != nil {
		return nil
	}
	if i.plan.Insert.Sequence { // It must not be drawn from twice.
		return errNeedsTable
	}
	if i.plan.ReadsClock || slices.ContainsFunc(o.columns, func(c *schema.Column) bool { return c.DefaultKind == schema.DefaultExpression }) {
		if err := i.stopClock(ctx); err != nil {
			return err
		}
	}
	return i.readSource(ctx, src)
}

// openSource learns the names and the types of the query's columns.
func (i *insertion) openSource(ctx context.Context) (*source, error) {
	query := func(before string) *sqlconn.Query {
		return i.req.quote(i.req.query(before), i.plan.Insert.Source, i.shareLocks()...)
	}
	src := new(source)
	for j := range i.listed {
		src.names = append(src.names, "c"+strconv.Itoa(j))
	}
	// A common table expression can name the columns itself. MySQL 5.7 has only derived tables.
	src.open = func(cells string) *sqlconn.Query {
		return query("WITH _seata_rows("+strings.Join(src.names, ",")+") AS (").Add(") SELECT ", cells, " FROM _seata_rows")
	}
	var err error
	src.types, err = i.typesOf(ctx, src.open("*").Add(" WHERE 0"))
	if err != nil || src.types != nil {
		return src, err
	}
	if err := i.serverError(ctx); err != nil {
		return nil, err
	}
	src.open = func(cells string) *sqlconn.Query { return query("SELECT " + cells + " FROM (").Add(") _seata_rows") }
	q := src.open("*").Add(" WHERE 0")
	src.types, err = i.typesOf(ctx, q)
	if err != nil {
		return nil, err
	}
	if len(src.types) != len(i.listed) {
		return nil, errNeedsTable
	}
	for j, name := range q.Buffer.Columns() {
		src.names[j] = rowimage.Quote(strings.TrimPrefix(name, "_seata_rows."))
	}
	return src, nil
}

// readSource enters the keys of each row that the query yields now.
func (i *insertion) readSource(ctx context.Context, src *source) error {
	o := i.offer
	var cells []string
	widths := make([]int, len(o.columns))
	for j, c := range o.columns {
		own, err := i.sourceCells(src, c)
		if err != nil {
			return err
		}
		cells = append(cells, own...)
		widths[j] = len(own)
	}
	q := src.open(strings.Join(cells, ",")).Add(" LIMIT ", strconv.Itoa(rowimage.MaxRows+1))
	q.Row = func(answers rowimage.Row) error {
		row := make([]key, len(o.columns))
		for j, c := range o.columns {
			if widths[j] == 1 {
				row[j] = guessed(c, answers[0])
			} else {
				row[j] = proved(c, answers)
			}
			answers = answers[widths[j]:]
		}
		o.rows = append(o.rows, row)
		if len(o.rows) > rowimage.MaxRows {
			return errTooLarge
		}
		return nil
	}
	// If the query fails here, the write will most likely fail too, with the error that the application expects.
	_, err := i.tryQuery(ctx, q)
	return err
}

// sourceCells returns the cells from which a column's key is guessed, or proved.
func (i *insertion) sourceCells(src *source, c *schema.Column) ([]string, error) {
	at := slices.Index(i.listed, c)
	switch {
	case c.Generated, at < 0 && c.DefaultKind == schema.DefaultUnknown:
		if !i.ignoresColumn(c) {
			return nil, errNeedsTable
		}
		return []string{"NULL"}, nil
	case at < 0 && c.DefaultKind == schema.DefaultNone:
		return proofCells(c, "NULL"), nil
	case at < 0 && c.DefaultKind == schema.DefaultConstant:
		return proofCells(c, c.Default), nil
	case at < 0 && c.Kind != rowimage.Temporal && c.Kind != rowimage.Timestamp:
		return nil, errNeedsTable // The default is random, or drawn from a sequence.
	case at < 0:
		return []string{guessCell(c, c.Default)}, nil
	case ownKind(c, src.types[at], i.req.Session.MariaDB):
		return proofCells(c, src.names[at]), nil
	}
	return []string{guessCell(c, src.names[at])}, nil
}

// sourceRepeats reports whether the query is sure to have given the write the rows that it gave the driver.
func (i *insertion) sourceRepeats() bool {
	clockStood := i.clockStopped || !i.plan.ReadsClock
	locked := i.req.GapLocks && !i.plan.Queries.Unlockable
	return i.plan.Insert.Repeatable && clockStood && locked && !slices.ContainsFunc(i.plan.Queries.Tables, i.mayBeView)
}

// mayBeView reports whether a name that the statement reads may hide a query, which the driver can neither see nor make lock.
func (a *attempt) mayBeView(name plan.Name) bool {
	name = a.qualify(name)
	isWritten := slices.ContainsFunc(a.tables, func(m *images) bool { return m.Table.Name == name })
	return !isWritten && !a.db.Catalog.WasTable(name, a.req.Session.Charset)
}

// keyLog is the values that a query such as SELECT UUID() gives to one column of the identity, logged as it runs.
type keyLog struct {
	serverLog
	column *schema.Column
}

// logRandomKey returns a log, and adds it to the statement, if a column of the identity differs from run to run.
func (i *insertion) logRandomKey(src *source) *keyLog {
	identity, fields := i.table.Identity.Columns, i.plan.Insert.Fields
	if i.readsRivals || len(fields) != len(i.listed) || i.upserts() && len(identity) > 1 {
		return nil
	}
	for _, c := range identity {
		at := slices.Index(i.listed, c)
		if at < 0 || !fields[at].Random && !fields[at].MayQuery || !ownKind(c, src.types[at], i.req.Session.MariaDB) {
			continue
		}
		// The value goes through the log as text, so it must be text, or an integer.
		isInteger := c.Kind == rowimage.Integer && strings.HasSuffix(src.types[at], "INT")
		if c.AutoIncrement || !isInteger && c.Kind != rowimage.Text && c.Kind != rowimage.Binary && c.Kind != rowimage.Printed {
			continue
		}
		log := &keyLog{serverLog{name: "@_seata_keys"}, c}
		charset := "utf8mb4"
		if c.Kind == rowimage.Binary {
			charset = "binary"
		}
		logged := "CONVERT(" + log.pass("CONVERT("+hole+" USING "+charset+")") + " USING " + charset + ")"
		if isInteger {
			// A query for a BIT can pass for an integer, and yet have the bits as its text. And another field may compute with this one.
			sign := "SIGNED"
			if strings.HasPrefix(src.types[at], "UNSIGNED") {
				sign = "UNSIGNED"
			}
			logged = "CAST(" + strings.Replace(logged, hole, "("+hole+")+0", 1) + " AS " + sign + ")"
		}
		open, shut, _ := strings.Cut(logged, hole)
		i.offer.splices = append(i.offer.splices, insertAt(fields[at].Span.From, " "+open), insertAt(fields[at].Span.To, shut+" "))
		return log
	}
	return nil
}

// lookUp returns queries for the rows that have a logged value. Every new row does, if all are in stored form.
func (l *keyLog) lookUp(m *images) ([]*sqlconn.Query, error) {
	if len(l.values) > rowimage.MaxRows {
		return nil, errTooLarge
	}
	tuples := make([]rowimage.Row, len(l.values))
	for i, text := range l.values {
		image, stored := storedForm(l.column, constant{text: text, quoted: true})
		if text == nil || !stored {
			return nil, errNeedsTable
		}
		tuples[i] = rowimage.Row{image}
	}
	columns := []*schema.Column{l.column}
	for _, index := range m.Table.Indexes {
		if startsWith(index, columns) {
			return m.lookup(index.Hint(), columns, tuples, m.putAfter), nil
		}
	}
	// Each query scans the table, so there are as few as the size of a packet allows.
	const valuesPerScan = 25_000
	var queries []*sqlconn.Query
	for chunk := range slices.Chunk(tuples, valuesPerScan) {
		queries = append(queries, m.scan(" WHERE "+string(schema.AppendMatch(nil, "", columns, chunk)), m.putAfter))
	}
	return queries, nil
}

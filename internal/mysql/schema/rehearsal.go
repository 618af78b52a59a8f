package schema

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// The signs in hidden.go miss a DELETE trigger and an AFTER trigger before MySQL 9.1. Such a trigger can raise an error,
// as on a ledger that may only grow, and so stop a rollback. To find it, the driver makes the rollback's kind of write
// on one row that the transaction holds, and takes it back. A trigger runs with its definer's privileges, and when it
// does, the server marks the statement's optimizer trace as withheld.

const (
	// endRehearsalFor bounds the statements that take a rehearsal back.
	endRehearsalFor = 30 * time.Second

	rehearsalSavepoint = "`_seata_rehearsal`"
	saveSettings       = "SET @_seata_trace=@@optimizer_trace,@_seata_offset=@@optimizer_trace_offset," +
		"@_seata_limit=@@optimizer_trace_limit,@_seata_checks=@@foreign_key_checks"
	restoreSettings = "SET optimizer_trace=@_seata_trace,optimizer_trace_offset=@_seata_offset," +
		"optimizer_trace_limit=@_seata_limit,foreign_key_checks=@_seata_checks"
	// traceNext drops the traces so far, and keeps that of the next statement.
	traceNext = "SET optimizer_trace='enabled=on',optimizer_trace_offset=0,optimizer_trace_limit=1"

	errNoSuchDefiner = 1449
)

// Sample is a row that the transaction has written, with a cell for each column of its table.
type Sample struct {
	*Projection
	Row     rowimage.Row
	Deleted bool
}

// RehearsalFiresTrigger reports whether a write to a row fires a trigger that the account may not see. It must be known
// that no such trigger uses a table. Only an insert can be rehearsed on a row that is deleted.
func (g *Guard) RehearsalFiresTrigger(ctx context.Context, a Access, s Sample) (fires bool, err error) {
	known := g.answersFor(s.Table)
	if fires, asked := known.firesTrigger[a.Verb]; asked || !s.Table.Blind || s.Table.countsTriggers {
		return fires, nil
	}
	writes := s.writes(a)
	isTooLong := func(write string) bool { return len(write) > g.MaxPacket() }
	if len(writes) == 0 || slices.ContainsFunc(writes, isTooLong) {
		return false, nil
	}
	if err := g.prepareRehearsal(ctx); err != nil {
		return false, err
	}
	fires, err = g.traceRehearsal(ctx, s.Table, writes)
	switch {
	case g.rehearsalWasStopped(err):
		return false, err
	case isFromTrigger(err):
		fires = true
	}
	if known.firesTrigger == nil {
		known.firesTrigger = map[Event]bool{}
	}
	known.firesTrigger[a.Verb] = fires
	return fires, nil
}

// isFromTrigger reports whether a trigger has raised an error, or could not run as its definer is gone or may not run it.
func isFromTrigger(err error) bool {
	mayNotRun := sqlconn.IsDenied(err) && strings.Contains(err.Error(), "TRIGGER command")
	return sqlconn.IsSignal(err) || sqlconn.IsError(err, errNoSuchDefiner) || mayNotRun
}

// writes returns statements of which the last is a write of the given kind, or nothing if the row does not allow one.
func (s Sample) writes(a Access) []string {
	t := s.Table
	where := " WHERE " + string(AppendMatch(nil, "", t.Identity.Columns, []rowimage.Row{s.Key(s.Row)})) + " LIMIT 1"
	remove := "DELETE FROM " + t.SQL + where
	switch a.Verb {
	case OnDelete:
		return []string{remove}
	case OnUpdate:
		i := slices.IndexFunc(a.Columns, func(c *Column) bool { return !c.Generated })
		if i < 0 {
			return nil
		}
		return []string{"UPDATE " + t.SQL + " SET " + a.Columns[i].SQL + "=" + a.Columns[i].SQL + where}
	}
	row := s.asValues()
	if row == "" || t.hasSecondUniqueIndex() { // The insert would lock gaps there, and keep other writers waiting.
		return nil
	}
	insert := "INSERT IGNORE INTO " + row // With IGNORE, a value that the session's SQL mode rejects is adjusted.
	if s.Deleted {
		return []string{insert}
	}
	return []string{remove, insert}
}

func (t *Table) hasSecondUniqueIndex() bool {
	return len(t.Uniques)+len(t.Functional) > 1 || len(t.searched) > 0 // InnoDB keeps one for FULLTEXT.
}

// asValues returns what follows INTO in an insert of the row, or nothing if that would ask for a new id.
func (s Sample) asValues() string {
	var names, values []string
	for i, c := range s.Columns {
		if c.AutoIncrement && string(s.Row[i]) == "0" {
			return ""
		}
		if !c.Generated {
			names = append(names, c.SQL)
			values = append(values, string(c.AppendLiteral(nil, s.Row[i])))
		}
	}
	return s.Table.SQL + "(" + strings.Join(names, ",") + ") VALUES (" + strings.Join(values, ",") + ")"
}

// traceRehearsal rehearses some writes, and reports whether the last one that it came to ran a trigger.
func (g *Guard) traceRehearsal(ctx context.Context, t *Table, writes []string) (fires bool, err error) {
	// An account that may read only some columns has every trace withheld.
	var always, withheld bool
	queries := []*sqlconn.Query{sqlconn.Text(traceNext), sqlconn.Text("DO (SELECT 1 FROM " + t.SQL + " WHERE 0)"), readWithheld(&always)}
	for _, write := range writes {
		queries = append(queries, sqlconn.Text(traceNext), sqlconn.Text(write))
	}
	err = g.rehearse(ctx, func() error {
		err := g.Run(ctx, append(queries, readWithheld(&withheld))...)
		if !sqlconn.IsRejection(err) || sqlconn.IsDenied(err) {
			return err
		}
		// A trigger can fail with any error, even one of the server's own.
		return cmp.Or(g.Run(ctx, readWithheld(&withheld)), err)
	})
	return withheld && !always, err
}

// prepareRehearsal sends what is queued, so that later errors are the rehearsal's own. It fails if an earlier
// probe's error has ended the transaction, as the rehearsed writes would then commit by themselves.
func (g *Guard) prepareRehearsal(ctx context.Context) error {
	return g.Run(ctx, g.TransactionProof()...)
}

// rehearse calls write without foreign keys, and takes back what it has written.
func (g *Guard) rehearse(ctx context.Context, write func() error) error {
	if err := g.Exec(ctx, saveSettings, "SAVEPOINT "+rehearsalSavepoint); err != nil {
		return err
	}
	g.Queue(sqlconn.Text("SET foreign_key_checks=0"))
	err := write()

	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), endRehearsalFor)
	defer cancel()
	end := []string{restoreSettings}
	if err == nil || sqlconn.IsRejection(err) { // After any other error the caller rolls back, and the savepoint may be gone.
		end = append(end, "ROLLBACK TO "+rehearsalSavepoint, "RELEASE SAVEPOINT "+rehearsalSavepoint)
	}
	if failure := g.Exec(ctx, end...); failure != nil {
		_ = g.Close() // The writes must not be committed, nor the settings reach the application.
		return cmp.Or(err, failure)
	}
	return err
}

// rehearsalWasStopped reports whether an error is more than the server's objection to a rehearsed write.
func (g *Guard) rehearsalWasStopped(err error) bool {
	return err != nil && (!sqlconn.IsRejection(err) || !g.IsValid())
}

func readWithheld(withheld *bool) *sqlconn.Query {
	return sqlconn.Select("SELECT "+sqlconn.AsBinary("insufficient_privileges")+" FROM information_schema.optimizer_trace", func(row rowimage.Row) error {
		*withheld = *withheld || string(row[0]) == "1"
		return nil
	})
}

package main

import (
	"context"
	"database/sql"
	"errors"
	"slices"
	"time"

	"github.com/seatamysql/seatamysql/bench/internal/workload"
	"github.com/seatamysql/seatamysql/tcclient"
	"github.com/seatamysql/seatamysql/tm"
)

// errAsked is how a transaction ends that the workload rolls back.
var errAsked = errors.New("the workload asks for a rollback")

type databases [2]*sql.DB

// transact runs one transaction. It returns errAsked after a rollback that the draw asked for.
type transact func(ctx context.Context, w *workload.Workload, d workload.Draw) error

type session interface {
	ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error)
	QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
}

func execAll(ctx context.Context, s session, statements ...string) error {
	for _, statement := range statements {
		if _, err := s.ExecContext(ctx, statement); err != nil {
			return err
		}
	}
	return nil
}

// fetch appends the cells of every result set to cells.
func fetch(ctx context.Context, s session, cells []byte, query string, args ...any) ([]byte, error) {
	rows, err := s.QueryContext(ctx, query, args...)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	var row [3]sql.RawBytes
	targets := []any{&row[0], &row[1], &row[2]}
	for more := true; more; more = rows.NextResultSet() {
		columns, err := rows.Columns()
		for err == nil && rows.Next() {
			err = rows.Scan(targets[:len(columns)]...)
			for _, cell := range row[:len(columns)] {
				cells = append(append(cells, byte(len(cell))), cell...)
			}
		}
		if err != nil {
			return nil, err
		}
	}
	return cells, rows.Err()
}

func runStatements(ctx context.Context, s session, d workload.Draw, statements ...workload.Statement) (err error) {
	for _, statement := range statements {
		if statement.Read {
			_, err = fetch(ctx, s, nil, statement.SQL, statement.Values(d)...)
		} else {
			_, err = s.ExecContext(ctx, statement.SQL, statement.Values(d)...)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// run is the application's code, the same with every driver.
func (dbs databases) run(ctx context.Context, b workload.Branch, d workload.Draw) error {
	if len(b.Statements) == 1 {
		return runStatements(ctx, dbs[b.Database], d, b.Statements...)
	}
	tx, err := dbs[b.Database].BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer tx.Rollback()
	if err := runStatements(ctx, tx, d, b.Statements...); err != nil {
		return err
	}
	return tx.Commit()
}

type branchRunner func(ctx context.Context, b workload.Branch, d workload.Draw) error

func (run branchRunner) all(ctx context.Context, w *workload.Workload, d workload.Draw) error {
	for i, b := range w.Branches {
		if err := run(ctx, b, d); err != nil {
			return err
		}
		if i == 0 {
			time.Sleep(w.Pause)
		}
	}
	if d.RollBack {
		return errAsked
	}
	return nil
}

// local commits each branch by itself. For a rollback it runs the reverse statements.
func local(dbs databases, run branchRunner) transact {
	return func(ctx context.Context, w *workload.Workload, d workload.Draw) error {
		err := run.all(ctx, w, d)
		if !errors.Is(err, errAsked) {
			return err
		}
		for _, b := range slices.Backward(w.Branches) {
			if err := runStatements(ctx, dbs[b.Database], d, b.Statements[0].Reversed()); err != nil {
				return err
			}
		}
		return errAsked
	}
}

func global(tc *tcclient.Client, run branchRunner) transact {
	return func(ctx context.Context, w *workload.Workload, d workload.Draw) error {
		return tm.Run(ctx, tc, w.Name, func(ctx context.Context) error { return run.all(ctx, w, d) })
	}
}

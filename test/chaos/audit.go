package main

import (
	"context"
	"database/sql"
	"fmt"
	"strings"
	"time"
)

// audit looks for violations once the traffic has stopped. It restarts nothing. It returns how long it waited for leftovers.
func (w *world) audit(ctx context.Context) (time.Duration, error) {
	start := time.Now()
	left, err := w.awaitQuiet(ctx)
	waited := time.Since(start)
	if err == nil && len(left) == 0 {
		w.probe(ctx)
		left, err = w.awaitQuiet(ctx)
	}
	if err != nil {
		return 0, err
	}
	w.record.violate(left...)
	if w.pair != nil { // a write to the wrong server ends the replication sooner or later
		if err := w.pair.CatchUp(ctx); err != nil {
			w.record.violate(violation{"replication broken", err.Error()})
		}
	}
	b := books{ledger: map[int64][]entry{}, balances: map[int64]int64{}}
	for _, db := range w.dbs {
		if err := b.read(ctx, db); err != nil {
			return 0, err
		}
	}
	w.record.violate(b.check(w.record.transfers)...)
	return waited, nil
}

// awaitQuiet returns what is still left over when the time to settle is up.
func (w *world) awaitQuiet(ctx context.Context) ([]violation, error) {
	// The pause is longer than the 100 ms for which InnoDB caches its list of transactions.
	for end, quiet := time.Now().Add(w.settle), 0; sleep(ctx, 200*time.Millisecond); {
		left, err := w.leftovers(ctx)
		quiet++
		if len(left) > 0 {
			quiet = 0
		}
		// Twice, since one look at several servers is not one moment.
		if err != nil || quiet == 2 || quiet == 0 && time.Now().After(end) {
			return left, err
		}
	}
	return nil, ctx.Err()
}

// leftover is a query that must return no row.
type leftover struct{ kind, query string }

func (w *world) leftovers(ctx context.Context) ([]violation, error) {
	found, err := w.coordinator.leftovers(ctx)
	if err != nil {
		return nil, err
	}
	queries := []leftover{
		{"prepared XA branch", "XA RECOVER"},
		{"local transaction", "SELECT trx_mysql_thread_id, trx_started, trx_query FROM information_schema.innodb_trx WHERE trx_rows_locked + trx_rows_modified > 0"},
	}
	for i := range w.dbs {
		from := " FROM " + databaseName(i)
		queries = append(queries,
			leftover{"undo row", "SELECT xid, branch_id, context" + from + ".undo_log WHERE log_status = 0"},
			leftover{"unfinished fence row", "SELECT xid, branch_id" + from + ".tcc_fence_log WHERE status = 1"},
			leftover{"TCC reservation", "SELECT id, reserved" + from + ".account WHERE reserved <> 0"},
			leftover{"pending ledger row", "SELECT transfer, account" + from + ".ledger WHERE pending"})
	}
	more, err := findLeftovers(ctx, w.dbs[0], queries...)
	return append(found, more...), err
}

func findLeftovers(ctx context.Context, db *sql.DB, queries ...leftover) (found []violation, err error) {
	for _, q := range queries {
		err := eachRow(ctx, db, q.query, func(rows *sql.Rows) error {
			columns, err := rows.Columns()
			if err != nil {
				return err
			}
			values := make([]any, len(columns))
			for i := range values {
				values[i] = new(sql.NullString)
			}
			err = rows.Scan(values...)
			var fields []string
			for i, value := range values {
				fields = append(fields, columns[i]+"="+value.(*sql.NullString).String)
			}
			found = append(found, violation{"left over: " + q.kind, strings.Join(fields, " ")})
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	return found, nil
}

// probe has every application write every hot account, which shows that each has recovered and that no lock is stuck.
func (w *world) probe(ctx context.Context) {
	var id int64
	for i, a := range w.apps {
		for account := int64(0); account < hotAccounts; account += 2 {
			works := false
			for end := time.Now().Add(w.settle); !works && time.Now().Before(end) && sleep(ctx, 20*time.Millisecond); {
				id--
				legs := [2]leg{{id, account, -1, readThenWrite, false}, {id, account + 1, 1, autocommit, false}}
				works = w.send(ctx, a, transfer{ID: id, Legs: legs, Deadline: 2 * w.timeout}) == committed
			}
			if !works {
				w.record.violate(violation{"no recovery", fmt.Sprintf("application %d cannot write accounts %d and %d", i, account, account+1)})
				return
			}
		}
	}
}

func eachRow(ctx context.Context, db *sql.DB, query string, scan func(*sql.Rows) error) error {
	rows, err := db.QueryContext(ctx, query)
	if err != nil {
		return fmt.Errorf("%s: %w", query, err)
	}
	defer rows.Close()
	for rows.Next() {
		if err := scan(rows); err != nil {
			return fmt.Errorf("%s: %w", query, err)
		}
	}
	return rows.Err()
}

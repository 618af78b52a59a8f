package main

import (
	"context"
	"database/sql"
	"fmt"
	"slices"
)

type entry struct{ account, amount int64 }

// books is what the databases hold at the end.
type books struct {
	ledger   map[int64][]entry // by transfer
	balances map[int64]int64   // by account
}

func (b books) read(ctx context.Context, db *sql.DB) error {
	var id int64
	var e entry
	if err := eachRow(ctx, db, "SELECT transfer, account, amount FROM ledger", func(rows *sql.Rows) error {
		err := rows.Scan(&id, &e.account, &e.amount)
		b.ledger[id] = append(b.ledger[id], e)
		return err
	}); err != nil {
		return err
	}
	return eachRow(ctx, db, "SELECT id, balance FROM account", func(rows *sql.Rows) error {
		err := rows.Scan(&e.account, &e.amount)
		b.balances[e.account] = e.amount
		return err
	})
}

// check compares the ledger with what the callers were told, and the balances with the ledger.
func (b books) check(transfers []told) (found []violation) {
	sent := map[int64]bool{}
	for _, t := range transfers {
		sent[t.ID] = true
		for _, kind := range b.faultsOf(t) {
			found = append(found, violation{kind, fmt.Sprintf("%+v has the ledger rows %v", t, b.ledger[t.ID])})
		}
	}
	moved := map[int64]int64{}
	for id, entries := range b.ledger {
		if !sent[id] {
			found = append(found, violation{"transfer that nobody sent", fmt.Sprint(id, entries)})
		}
		for _, e := range entries {
			moved[e.account] += e.amount
		}
	}
	var total int64
	for account := range int64(accounts) {
		total += b.balances[account]
		if got, want := b.balances[account], openingBalance+moved[account]; got != want {
			found = append(found, violation{"balance differs from the ledger", fmt.Sprintf("account %d holds %d, and its ledger says %d", account, got, want)})
		}
	}
	if want := int64(accounts * openingBalance); total != want {
		found = append(found, violation{"money made or lost", fmt.Sprintf("the total is off by %d", total-want)})
	}
	return found
}

func (b books) faultsOf(t told) (kinds []string) {
	rows := b.ledger[t.ID]
	has := func(l leg) bool { return slices.Contains(rows, entry{l.Account, l.Amount}) }
	absent, whole := len(rows) == 0, len(rows) == 2 && has(t.Legs[0]) && has(t.Legs[1])
	mayCommit := !t.Abort && slices.Contains([]outcome{committed, unknown, unconfirmed, died, unanswered}, t.Outcome)
	switch {
	case !absent && !whole:
		kinds = append(kinds, "transfer neither whole nor absent")
	case absent && t.Outcome == committed:
		kinds = append(kinds, "committed transfer is absent")
	case whole && !mayCommit:
		kinds = append(kinds, "rolled-back transfer is present")
	}
	if t.Unrestored > 0 {
		kinds = append(kinds, "rollback returned before the data was restored")
	}
	if slices.ContainsFunc(t.Saw, func(id int64) bool { return len(b.ledger[id]) == 0 }) {
		kinds = append(kinds, "FOR UPDATE saw a write that was later undone")
	}
	if t.Outcome == unanswered {
		kinds = append(kinds, "caller hung or panicked")
	}
	return kinds
}

package main

import (
	"math/rand/v2"
	"time"
)

const (
	accounts       = 100 // half in each database: the even ones in the first
	hotAccounts    = 4
	openingBalance = 1_000_000
)

// style is the SQL with which a leg is booked.
type style int

const (
	autocommit    style = iota // an UPDATE and an INSERT, each a branch
	oneTx                      // both in one sql.Tx
	readThenWrite              // FOR UPDATE, then the balance that the application computed
	revisit                    // several branches on the same rows, which XA cannot have
)

// leg is one side of a transfer. It leaves one ledger row.
type leg struct {
	Transfer, Account, Amount int64
	Style                     style
	Remote                    bool // another application books it
}

func (l leg) database() int64 { return l.Account % 2 }

type transfer struct {
	ID       int64
	Legs     [2]leg
	Abort    bool          // the application fails after both legs
	Local    bool          // one local transaction under lock.Require, and no global one
	Deadline time.Duration // of its context
}

// outcome is what a transfer's caller was told.
type outcome string

const (
	committed   outcome = "committed"
	aborted     outcome = "rolled back on purpose"
	failed      outcome = "rolled back after a failure"
	unfinished  outcome = "rollback left to the coordinator"
	notBegun    outcome = "not begun"
	unknown     outcome = "unknown"
	unconfirmed outcome = "local COMMIT without a reply"
	died        outcome = "application died"
	unanswered  outcome = "never answered"
)

// answer is an application's reply.
type answer struct {
	Outcome    outcome
	XID, Error string
	Saw        []int64 // the transfers whose writes its locking reads returned
	Unrestored int     // its ledger rows that were still there when the rollback had returned

	// For the auditor.
	Sum   int64
	Audit sumOutcome
}

func newTransfer(random *rand.Rand, o options, id int64) transfer {
	percent := func(n int) bool { return random.IntN(100) < n }
	account := func() int64 {
		if percent(40) {
			return random.Int64N(hotAccounts)
		}
		return random.Int64N(accounts)
	}
	t := transfer{ID: id, Abort: percent(20), Local: o.mode == modeAT && percent(5), Deadline: 2 * o.timeout}
	if percent(5) { // so that it ends at any step
		t.Deadline = time.Duration(random.Int64N(int64(20 * time.Millisecond)))
	}
	a, b := account(), account()
	for a == b || t.Local != (a%2 == b%2) {
		b = account()
	}
	if inOrder := !percent(2); inOrder == (a > b) { // the rest may deadlock
		a, b = b, a
	}
	styles := int(revisit)
	if o.mode == modeAT {
		styles++
	}
	amount := (1 + random.Int64N(100)) * (1 - 2*random.Int64N(2))
	t.Legs = [2]leg{
		{id, a, -amount, style(random.IntN(styles)), false},
		{id, b, amount, style(random.IntN(styles)), percent(30)},
	}
	return t
}

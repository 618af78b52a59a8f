package main

import (
	"io"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestEachCheckCanFail(t *testing.T) {
	whole := []entry{{0, -5}, {1, 5}}
	for name, c := range map[string]struct {
		answer answer
		abort  bool
		rows   []entry
		extra  int64 // in account 0, beside what the rows say
		want   []string
	}{
		"committed":       {answer: answer{Outcome: committed}, rows: whole},
		"unknown, whole":  {answer: answer{Outcome: unknown}, rows: whole},
		"unknown, absent": {answer: answer{Outcome: unknown}},
		"lost":            {answer: answer{Outcome: committed}, want: []string{"committed transfer is absent"}},
		"kept":            {answer: answer{Outcome: unfinished}, rows: whole, want: []string{"rolled-back transfer is present"}},
		"died aborting":   {answer: answer{Outcome: died}, abort: true, rows: whole, want: []string{"rolled-back transfer is present"}},
		"half":            {answer: answer{Outcome: died}, rows: whole[:1], want: []string{"transfer neither whole nor absent", "money made or lost"}},
		"twice":           {answer: answer{Outcome: committed}, rows: append(whole, whole...), want: []string{"transfer neither whole nor absent"}},
		"lost update":     {answer: answer{Outcome: committed}, rows: whole, extra: 1, want: []string{"balance differs from the ledger", "money made or lost"}},
		"dirty read":      {answer: answer{Outcome: failed, Saw: []int64{9}}, want: []string{"FOR UPDATE saw a write that was later undone"}},
		"early":           {answer: answer{Outcome: aborted, Unrestored: 1}, want: []string{"rollback returned before the data was restored"}},
		"hung":            {answer: answer{Outcome: unanswered}, want: []string{"caller hung or panicked"}},
	} {
		b := books{ledger: map[int64][]entry{7: c.rows}, balances: map[int64]int64{0: c.extra}}
		for account := range int64(accounts) {
			b.balances[account] += openingBalance
		}
		for _, e := range c.rows {
			b.balances[e.account] += e.amount
		}
		sent := transfer{ID: 7, Abort: c.abort, Legs: [2]leg{{Account: 0, Amount: -5}, {Account: 1, Amount: 5}}}
		var kinds []string
		for _, v := range b.check([]told{{sent, c.answer}}) {
			kinds = append(kinds, v.kind)
		}
		assert.Equal(t, c.want, kinds, name)
	}
}

func TestAnIdleRunFails(t *testing.T) {
	r := newRecord(io.Discard)
	r.transfer(transfer{}, answer{Outcome: committed})
	r.transfer(transfer{}, answer{Outcome: aborted})
	required := (&world{options: options{switchovers: true}}).requiredFaults()
	for _, kind := range []string{"application" + killSuffix, "coordinator" + killSuffix, "database" + killSuffix, demotion, failover} {
		assert.ErrorContains(t, r.verdict(1, required), kind+`" never came`)
		r.fault(kind)
	}
	assert.ErrorContains(t, r.verdict(2, required), "only 1 transfers committed")
	assert.NoError(t, r.verdict(1, required))
	r.violate(violation{"kind", "detail"})
	assert.ErrorIs(t, r.verdict(2, required), errViolations)
}

func TestAClusterMustSufferEachOfItsFaults(t *testing.T) {
	w := &world{options: options{nodes: 3}, replicas: new(replicas)}
	required := w.requiredFaults()
	assert.Subset(t, required, []string{"leader: kill -9", "leader: SIGSTOP", "leader: cut off", "leader: wiped", "follower: wiped"})
	r := newRecord(io.Discard)
	for _, kind := range required {
		assert.NoError(t, r.strike(kind, 0, 0, func() error { return errMissed }))
		assert.ErrorContains(t, r.missingFault(required), kind+`" never came`)
		assert.NoError(t, r.strike(kind, 0, 0, func() error { return nil }))
	}
	assert.NoError(t, r.missingFault(required))
}

func TestTransfersSpanBothDatabasesAndAFifthAbort(t *testing.T) {
	const n = 10_000
	random, aborts := rand.New(rand.NewPCG(1, 1)), 0
	for id := range int64(n) {
		sent := newTransfer(random, options{mode: modeAT}, id)
		assert.Equal(t, sent.Local, sent.Legs[0].database() == sent.Legs[1].database())
		assert.Zero(t, sent.Legs[0].Amount+sent.Legs[1].Amount)
		if sent.Abort {
			aborts++
		}
	}
	assert.InDelta(t, n/5, aborts, n/50)
}

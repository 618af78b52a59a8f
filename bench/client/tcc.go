package main

import (
	"context"

	"github.com/seatamysql/seatamysql/bench/internal/workload"
	"github.com/seatamysql/seatamysql/tcc"
	"github.com/seatamysql/seatamysql/tcclient"
)

// transferActions returns the transfer's branches as fenced TCC actions. The debit takes the money in Try and
// returns it in Cancel; the credit pays in Confirm.
func transferActions(tc *tcclient.Client, dbs databases, suffix string) (actions [2]*tcc.Action[workload.Draw], err error) {
	step := func(statements ...workload.Statement) func(context.Context, tcc.Branch, workload.Draw) error {
		return func(ctx context.Context, b tcc.Branch, d workload.Draw) error {
			return runStatements(ctx, b.Tx, d, statements...)
		}
	}
	branches := workload.Transfer().Branches
	debit, credit := branches[workload.Left].Statements[0], branches[workload.Right].Statements[0]
	actions[workload.Left], err = tcc.Register(tc, "debit"+suffix, tcc.Steps[workload.Draw]{Try: step(debit), Confirm: step(), Cancel: step(debit.Reversed())}, tcc.WithFence(dbs[workload.Left]))
	if err != nil {
		return actions, err
	}
	actions[workload.Right], err = tcc.Register(tc, "credit"+suffix, tcc.Steps[workload.Draw]{Try: step(), Confirm: step(credit), Cancel: step()}, tcc.WithFence(dbs[workload.Right]))
	return actions, err
}

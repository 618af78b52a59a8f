package main

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/go-sql-driver/mysql"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/bench/internal/tpcc"
	"github.com/seatamysql/seatamysql/bench/internal/workload"
	"github.com/seatamysql/seatamysql/lock"
	"github.com/seatamysql/seatamysql/tm"
)

// ending returns a source whose attempts have these results, in turn.
func ending(results ...error) source {
	attempt := func(context.Context) (err error) {
		err, results = results[0], results[1:]
		return err
	}
	return func() transaction { return transaction{attempt, workload.Ledger{Commits: 1}} }
}

func TestSetbacksAreCounted(t *testing.T) {
	tally, err := runClients(t.Context(), []source{
		ending(nil),
		ending(lock.ErrConflict, &mysql.MySQLError{Number: deadlock}, &mysql.MySQLError{Number: lockWaitTimeout}, nil),
		ending(lock.ErrConflict, tpcc.ErrUnusedItem),
	}, 0)
	require.NoError(t, err)
	require.Equal(t, workload.Setbacks{Asked: 1, Aborted: 4, TimedOut: 1, Retried: 2}, tally.Setbacks)
	require.Equal(t, workload.Ledger{Commits: 2}, tally.Ledger)
	require.Len(t, tally.Latencies, 3)
}

func TestAFailureEndsTheJob(t *testing.T) {
	healthy := func() transaction { return transaction{attempt: context.Context.Err} }
	for _, failure := range []error{errors.New("broken"), errors.Join(lock.ErrConflict, tm.ErrRollbackFailed), errors.Join(errAsked, tm.ErrRollbackFailed)} {
		_, err := runClients(t.Context(), []source{ending(failure), healthy}, time.Hour)
		require.ErrorIs(t, err, failure)
	}
}

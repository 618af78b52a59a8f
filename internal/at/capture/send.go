package capture

import (
	"context"
	"database/sql/driver"
	"slices"
	"strconv"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// write is the application's statement, with the queries that go before and after it.
type write struct {
	before    []*sqlconn.Query
	statement *sqlconn.Query
	after     []*sqlconn.Query
	// needsInsertID makes the statement travel alone: in a batch, the insert id of the server's answer is lost.
	needsInsertID bool
	// expectsRow says that the first query after it seldom comes back empty. See count.go.
	expectsRow bool
}

// send runs a write, and notes in the effect what the server reports.
func (a *attempt) send(ctx context.Context, w write) error {
	if err := a.vetSettings(ctx); err != nil {
		return err
	}
	var result driver.Result
	switch {
	case !a.plan.Returning.Empty():
		a.effect.Rows = new(sqlconn.Buffer)
		w.statement.Buffer = a.effect.Rows
		w.statement.Exact = true
	case w.needsInsertID || a.plan.UsesInsertID || !a.db.Batches(w.statement):
		w.statement.Result = &result
	default:
		w.after = a.askForCount(w)
	}
	if a.rehearsed {
		_, restore := a.req.SideEffects()
		a.db.Queue(restore...)
	}
	a.db.Queue(a.db.TransactionProof()...)
	queries := append(slices.Clip(w.before), w.statement)
	if a.effect.Rows != nil && a.plan.Kind == plan.Delete {
		// When the server can tell that no row matches it sends no result set, and the next one would pass for it.
		if err := a.db.Run(ctx, queries...); err != nil {
			return err
		}
		queries = nil
	}
	if err := a.db.Run(ctx, append(queries, w.after...)...); err != nil {
		a.interrupted = !sqlconn.IsError(err)
		return err
	}
	if a.awaitsCount {
		return errUncounted
	}
	if a.effect.Rows != nil {
		a.effect.Affected = int64(a.effect.Rows.Len())
	}
	if result != nil { // go-sql-driver/mysql's results have no errors.
		a.effect.Affected, _ = result.RowsAffected()
		a.effect.InsertID, _ = result.LastInsertId()
	}
	return nil
}

// proveTransaction fails if a query whose error was passed over has ended the transaction, and the statement with it.
func (a *attempt) proveTransaction(ctx context.Context) error {
	proof := a.db.TransactionProof()
	if proof == nil {
		return nil
	}
	return a.db.Run(ctx, proof...)
}

// countsUnchanged reports whether the affected rows include those that were matched and left as they were.
func (a *attempt) countsUnchanged() bool { return a.db.FoundRows() || !a.plan.Returning.Empty() }

func readNumber(expression string, receive func(uint64)) *sqlconn.Query {
	return sqlconn.Select("SELECT CAST("+expression+" AS BINARY)a LIMIT 1", func(row rowimage.Row) error {
		n, err := parseID(row[0])
		receive(n)
		return err
	})
}

// parseID reads an id as the protocol carries it: a negative one wraps around.
func parseID(text rowimage.Value) (uint64, error) {
	if signed, err := strconv.ParseInt(string(text), 10, 64); err == nil {
		return uint64(signed), nil
	}
	return strconv.ParseUint(string(text), 10, 64)
}

// asSigned wraps a number around, as go-sql-driver/mysql does for its results.
func asSigned(n uint64) int64 { return int64(n) }

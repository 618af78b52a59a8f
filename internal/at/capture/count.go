package capture

import (
	"errors"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// In a batch, the server's count of affected rows has to be asked for, by the very next query. Each query costs
// about as much as a simple write, so the count travels with the after image where that is likely to have a row.
// If it has none, the count is lost. It is not assumed to be zero: the statement runs again, and asks apart.

var errUncounted = errors.New("the server's count of affected rows did not arrive")

// askForCount returns the queries that follow a write, of which the first now fills in the effect's count.
func (a *attempt) askForCount(w write) []*sqlconn.Query {
	receive := func(text rowimage.Value) error {
		n, err := parseID(text)
		a.effect.Affected = asSigned(n)
		a.awaitsCount = false
		return err
	}
	a.awaitsCount = true
	if w.expectsRow && !a.countsApart {
		if first := a.db.WithRowCount(w.after[0], receive); first != nil {
			return append([]*sqlconn.Query{first}, w.after[1:]...)
		}
	}
	apart := sqlconn.Select("SELECT CAST(ROW_COUNT() AS BINARY)a LIMIT 1", func(row rowimage.Row) error { return receive(row[0]) })
	return append([]*sqlconn.Query{apart}, w.after...)
}

// repeatsUnnoticed reports whether a run that has met no row is sure to have left the session as it was.
func (a *attempt) repeatsUnnoticed() bool {
	p := a.plan
	return !p.OrderMatters && !p.Rows.Volatile && !p.UsesNamedLock && len(p.Calls) == 0
}

// Package overlay rewrites a plain read so that it sees some tables as they were before some changes.
//
// Each place where the query reads such a table becomes a derived table: the table's rows without the
// changed ones, UNION ALL the old rows, which JSON_TABLE gives the columns' own types. That takes no lock and
// no privilege but SELECT. The result is the same as on a table that really had those rows, as long as
// the union keeps each column's type and the query uses nothing that only a real table has. Where either
// is in doubt the package returns an ObstacleError, and never a guess (columns.go).
//
// The servers fill a union before they join it, so each derived table also repeats those of the query's
// conditions that let it use an index (restrict.go). They only leave out rows that could not have mattered.
package overlay

import (
	"context"
	"database/sql/driver"
	"fmt"
	"slices"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// Limits of one read, for each of its tables.
const (
	MaxRows  = 10_000
	MaxBytes = 4 << 20
)

// ObstacleError says why a read cannot be given without some changes.
type ObstacleError struct{ Reason string }

func (o *ObstacleError) Error() string { return o.Reason }

// Obstruct returns an *ObstacleError.
func Obstruct(format string, args ...any) error { return &ObstacleError{fmt.Sprintf(format, args...)} }

// Read is a plain read, with what it reads.
type Read struct {
	*plan.Select
	Plan    *plan.Statement
	Args    []driver.NamedValue
	Session *sqlconn.Session
	Tables  []*schema.Table // one for each source; nil for one that is no table
}

// Rewrite is the read without the changes.
type Rewrite struct {
	Query Text
	// Shape is the original query with no rows. A union renames and retypes columns, so the result's description comes from here.
	Shape Text
}

// Hide returns the read without some changes, which are given newest first, or nil if they do not affect it.
// It leaves alone the rows that own has changed. It reads the changed rows, so conn must be in the read's snapshot.
func (r *Read) Hide(ctx context.Context, conn *sqlconn.Conn, changes, own map[*schema.Table][]rowimage.Change) (*Rewrite, error) {
	pasts := map[*schema.Table]*past{}
	for t, changes := range changes {
		p, err := r.rewind(ctx, conn, t, changes, own[t])
		if err != nil {
			return nil, err
		}
		if p != nil {
			pasts[t] = p
		}
	}
	if len(pasts) == 0 {
		return nil, nil //nolint:nilnil // see above
	}
	w := writer{Read: r, pasts: pasts}
	rewrite := &Rewrite{Query: w.query(), Shape: r.shape()}
	if size, limit := len(rewrite.Query.SQL), conn.MaxPacket(); size > limit {
		return nil, Obstruct("the read would take %d bytes with the old rows, and max_allowed_packet is %d", size, limit)
	}
	return rewrite, nil
}

// Affects reports whether a change of a table may alter the read's result. It needs no server.
func (r *Read) Affects(t *schema.Table, change rowimage.Change) bool {
	if fit(t, change) != nil {
		return true
	}
	columns, keys := r.columnsOf(t), r.keysOf(t)
	return slices.ContainsFunc(change.Edits, func(e rowimage.Edit) bool { return keys.admit(change, e) && alters(change, e, columns) })
}

package at

import (
	"slices"

	"github.com/seatamysql/seatamysql/internal/at/capture"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// outcome is what the application sees of a query string that the driver ran, through Exec or through Query.
type outcome struct {
	result result
	rows   sqlconn.Buffer
	stream *sqlconn.Stream // in place of rows, for a committed read
}

func (o *outcome) add(effect *capture.Effect) {
	if effect.Rows != nil {
		o.rows.Append(effect.Rows)
		o.result.add(0, 0) // The server sends neither a count nor an id after a result set.
		return
	}
	o.result.add(effect.Affected, effect.InsertID)
}

// result implements mysql.Result, with an entry for each statement. It has one at least.
type result struct{ affected, ids []int64 }

func (r *result) add(affected, id int64) {
	r.affected = append(r.affected, affected)
	r.ids = append(r.ids, id)
}

// statements returns the number of statements that have run.
func (r *result) statements() int { return len(r.ids) }

func (r *result) LastInsertId() (int64, error) { return r.ids[len(r.ids)-1], nil }

func (r *result) RowsAffected() (int64, error) { return r.affected[len(r.affected)-1], nil }

func (r *result) AllLastInsertIds() []int64 { return slices.Clone(r.ids) }

func (r *result) AllRowsAffected() []int64 { return slices.Clone(r.affected) }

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
}

func (o *outcome) add(effect *capture.Effect) {
	affected := effect.Affected
	if effect.Rows != nil {
		o.rows.Append(effect.Rows)
		affected = 0 // the server sends no count after a result set
	}
	o.result.affected, o.result.ids = append(o.result.affected, affected), append(o.result.ids, effect.InsertID)
}

// result implements mysql.Result, with an entry for each statement. It has one at least.
type result struct{ affected, ids []int64 }

func (r *result) LastInsertId() (int64, error) { return r.ids[len(r.ids)-1], nil }

func (r *result) RowsAffected() (int64, error) { return r.affected[len(r.affected)-1], nil }

func (r *result) AllLastInsertIds() []int64 { return slices.Clone(r.ids) }

func (r *result) AllRowsAffected() []int64 { return slices.Clone(r.affected) }

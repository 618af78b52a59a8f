package capture

import (
	"context"
	"strings"

	"github.com/seatamysql/seatamysql/internal/at/lockkey"
	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// lockedBlock is a query block with the tables in it that global transactions can write to.
type lockedBlock struct {
	*plan.Block
	tables  []*schema.Table
	cells   []string // their identities
	namings []naming
}

// lockingRead runs SELECT ... FOR UPDATE or its kin, holds the result back, and finds the rows that it came from.
func (x *execution) lockingRead(ctx context.Context) error {
	var blocks []*lockedBlock
	var splices []splice
	for i := range x.Plan.Locking {
		b, err := x.resolveBlock(ctx, &x.Plan.Locking[i])
		if err != nil {
			return err
		}
		if len(b.tables) == 0 {
			continue
		}
		if blocks = append(blocks, b); b.FieldsEnd > 0 {
			splices = append(splices, insertAt(b.FieldsEnd, ","+strings.Join(b.cells, ",")+" "))
		}
	}
	x.Rows = new(sqlconn.Buffer)
	q := x.statement(splices...)
	q.Buffer, q.Exact, q.Reuse = x.Rows, true, true
	if err := x.Run(ctx, q); err != nil {
		return err
	}
	for _, b := range blocks {
		identities, err := x.identitiesOf(ctx, b)
		if err != nil {
			return err
		}
		for _, row := range identities {
			for _, t := range b.tables {
				n := len(t.Identity.Columns)
				if row[0] != nil {
					x.Locks.Check = append(x.Locks.Check, lockkey.Row(t, row[:n]))
				}
				row = row[n:]
			}
		}
		if len(b.Tables) > 1 || len(b.namings) > 0 && len(identities) != len(b.namings[0].tuples) {
			if err := x.checkNamed(ctx, b.namings...); err != nil {
				return err
			}
		}
	}
	if x.Plan.CountsRows { // FOUND_ROWS() describes the last SELECT
		x.Rows = new(sqlconn.Buffer)
		q.Buffer = x.Rows
		return x.Run(ctx, q)
	}
	return nil
}

func (x *execution) resolveBlock(ctx context.Context, block *plan.Block) (*lockedBlock, error) {
	b := &lockedBlock{Block: block}
	for i, ref := range block.Tables {
		if ref.Derived {
			continue
		}
		t, err := x.table(ctx, ref.Name)
		switch {
		case err != nil:
			return nil, err
		case t.View:
			return nil, refusal.New("the rows behind the view %s cannot be checked for global locks; name the tables beneath it", t.SQL)
		case t.Problem != nil:
			continue
		}
		b.tables, b.cells = append(b.tables, t), append(b.cells, t.Keys().Cells(qualifier(block, ref))...)
		if n, ok := namedByPredicate(block, i, t); ok {
			b.namings = append(b.namings, n)
		}
	}
	return b, nil
}

// identitiesOf returns the keys that came with the result, or else reads those of all rows that the block's predicate selects.
func (x *execution) identitiesOf(ctx context.Context, b *lockedBlock) (rows []rowimage.Row, err error) {
	if b.FieldsEnd > 0 {
		return x.Rows.CutImages(len(b.cells))
	}
	read := func(where plan.Span) error {
		q := x.selectFrom(strings.Join(b.cells, ","), b.From, where, nil).Add(" LIMIT ", sqlconn.NoLimit, " ")
		q.Row = func(row rowimage.Row) error {
			if rows = append(rows, row); len(rows) > rowimage.MaxRows {
				return errTooLarge
			}
			return nil
		}
		return x.Run(ctx, x.quote(q, b.Lock))
	}
	if !b.Volatile {
		if err = read(b.Where); !sqlconn.IsError(err, sqlconn.ErrNoSuchColumn) { // else it refers to an outer query
			return rows, err
		}
	}
	err = read(plan.Span{})
	return rows, err
}

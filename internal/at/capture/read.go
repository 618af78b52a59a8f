package capture

import (
	"context"
	"slices"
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
func (a *attempt) lockingRead(ctx context.Context) error {
	var blocks []*lockedBlock
	var splices []splice
	for i := range a.plan.Locking {
		b, err := a.resolveBlock(ctx, &a.plan.Locking[i])
		if err != nil {
			return err
		}
		if len(b.tables) == 0 {
			continue
		}
		blocks = append(blocks, b)
		if b.FieldsEnd > 0 {
			splices = append(splices, insertAt(b.FieldsEnd, ","+strings.Join(b.cells, ",")+" "))
		}
	}
	a.effect.Rows = new(sqlconn.Buffer)
	q := a.req.statement(splices...)
	q.Buffer, q.Exact, q.Reuse = a.effect.Rows, true, a.req.mayStayPrepared()
	if err := a.db.Run(ctx, q); err != nil {
		return err
	}
	if err := a.vetSettings(ctx); err != nil {
		return err
	}
	// The driver's queries must find the variables as the statement did, and leave them as it did.
	_, asFound := a.req.keepSession(savedPrefix)
	keep, asLeft := a.req.keepSession("@_seata_left")
	a.db.Queue(keep...)
	for _, b := range blocks {
		a.db.Queue(asFound...)
		identities, err := a.identitiesOf(ctx, b)
		if err != nil {
			return err
		}
		for _, row := range identities {
			for _, t := range b.tables {
				n := len(t.Identity.Columns)
				if row[0] != nil {
					a.effect.Locks.Check = append(a.effect.Locks.Check, lockkey.Row(t, row[:n]))
				}
				row = row[n:]
			}
		}
		if len(b.Tables) > 1 || len(b.namings) > 0 && (b.namings[0].partial || len(identities) != len(b.namings[0].tuples)) {
			if err := a.checkNamed(ctx, b.namings...); err != nil {
				return err
			}
		}
	}
	if a.plan.CountsRows { // FOUND_ROWS() describes the last SELECT
		if err := a.vetSettings(ctx); err != nil {
			return err
		}
		a.settingsVetted = true // The first run has shown that this one leaves them alone.
		a.effect.Rows = new(sqlconn.Buffer)
		q.Buffer = a.effect.Rows
		return a.db.Run(ctx, append(asFound, q)...)
	}
	if len(asLeft) == 0 {
		return nil
	}
	return a.db.Run(ctx, asLeft...)
}

func (a *attempt) resolveBlock(ctx context.Context, block *plan.Block) (*lockedBlock, error) {
	b := &lockedBlock{Block: block}
	for i, ref := range block.Tables {
		if ref.Derived {
			continue
		}
		t, err := a.lockedTable(ctx, block, ref.Name)
		switch {
		case err != nil:
			return nil, err
		case t.View:
			return nil, refusal.New("the rows behind the view %s cannot be checked for global locks; name the tables beneath it", t.SQL)
		case t.Problem != nil:
			continue
		}
		b.tables = append(b.tables, t)
		b.cells = append(b.cells, t.Keys().Cells(a.req.qualifier(block, ref))...)
		b.namings = append(b.namings, mentionedByPredicate(block, i, t)...)
	}
	return b, nil
}

// lockedTable opens a table as the block itself will, so that it needs no more privileges than that.
func (a *attempt) lockedTable(ctx context.Context, block *plan.Block, name plan.Name) (*schema.Table, error) {
	forUpdate := strings.Contains(strings.ToUpper(a.plan.Of(block.Lock)), "UPDATE")
	if forUpdate && len(block.Tables) == 1 && !a.req.ReadOnly {
		return a.tableToWrite(ctx, name)
	}
	return a.tableToRead(ctx, name)
}

// identitiesOf returns the keys that came with the result, or else reads those of all rows that the block's predicate selects.
func (a *attempt) identitiesOf(ctx context.Context, b *lockedBlock) (rows []rowimage.Row, err error) {
	if b.FieldsEnd > 0 {
		return a.effect.Rows.CutImages(len(b.cells))
	}
	read := func(where plan.Span) error {
		q := a.req.selectFrom(sqlconn.Text(strings.Join(b.cells, ",")), b.From, where, nil).Add(" LIMIT ", sqlconn.NoLimit, " ")
		q.Row = func(row rowimage.Row) error {
			rows = append(rows, row)
			if len(rows) > rowimage.MaxRows {
				return errTooLarge
			}
			return nil
		}
		return a.db.Run(ctx, a.req.quote(q, b.Lock))
	}
	if !b.Volatile {
		if err = read(b.Where); !sqlconn.IsError(err, sqlconn.ErrNoSuchColumn) { // else it refers to an outer query
			return rows, err
		}
	}
	err = read(plan.Span{})
	if sqlconn.IsError(err, sqlconn.ErrNoSuchColumn) { // So does its FROM clause.
		return a.allIdentitiesOf(ctx, b)
	}
	return rows, err
}

// allIdentitiesOf reads the keys of each of a block's tables apart. In each row, the cells of the other tables are NULL.
func (a *attempt) allIdentitiesOf(ctx context.Context, b *lockedBlock) (rows []rowimage.Row, err error) {
	lock := a.plan.Of(b.Lock)
	if slices.Contains(strings.Fields(strings.ToUpper(lock)), "OF") {
		return nil, refusal.New("the rows of a locking subquery with OF cannot be checked for global locks if its FROM refers to the outer query;" +
			" move that condition to its WHERE")
	}
	var queries []*sqlconn.Query
	width := 0
	for _, t := range b.tables {
		first := width
		width += len(t.Identity.Columns)
		sql := "SELECT " + t.Keys().List("") + " FROM " + t.SQL + " LIMIT " + sqlconn.NoLimit + " " + lock
		queries = append(queries, sqlconn.Select(sql, func(key rowimage.Row) error {
			row := make(rowimage.Row, len(b.cells))
			copy(row[first:], key)
			rows = append(rows, row)
			if len(rows) > rowimage.MaxRows {
				return errTooLarge
			}
			return nil
		}))
	}
	err = a.db.Run(ctx, queries...)
	return rows, err
}

package xa

import (
	"cmp"
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"

	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
	"github.com/seatamysql/seatamysql/tm"
)

// localTx is a sql.Tx: a plain transaction, until it joins a global one.
type localTx struct {
	c       *conn
	ctx     context.Context // of the begin, as Commit and Rollback get none
	options driver.TxOptions

	plain  driver.Tx // nil once it has joined
	used   bool      // a statement has run in plain
	branch *branch
	// failure is why it can only roll back. MySQL would autocommit the statements
	// that follow a deadlock, although the XA transaction is still open.
	failure error
}

func (c *conn) Begin() (driver.Tx, error) { return c.BeginTx(context.Background(), driver.TxOptions{}) }

func (c *conn) BeginTx(ctx context.Context, options driver.TxOptions) (driver.Tx, error) {
	err := c.s.available()
	if err == nil {
		err = c.s.restoreAutocommit(ctx)
	}
	if err != nil {
		return nil, err
	}
	tx := &localTx{c: c, ctx: ctx, options: options}
	if xid := tm.XID(ctx); xid != "" && !options.ReadOnly {
		tx.branch, err = c.r.start(ctx, c.s, xid, sql.IsolationLevel(options.Isolation))
	} else {
		tx.plain, err = c.s.BeginTx(ctx, options)
	}
	if err != nil {
		return nil, err
	}
	c.tx = tx
	return tx, nil
}

// xid returns the global transaction of a statement whose context names given.
func (tx *localTx) xid(given string) (string, error) {
	switch {
	case tx.failure != nil:
		return "", tx.failure
	case tx.branch == nil:
		return cmp.Or(given, tm.XID(tx.ctx)), nil
	case given != "" && given != tx.branch.id.xid:
		return "", refusal.New("the local transaction is in %s and cannot join another; begin a sql.Tx for each", tx.branch.id.xid)
	}
	return tx.branch.id.xid, nil
}

// join turns a plain transaction into a branch. The server cannot do that, so one
// in which nothing has run is replaced.
func (tx *localTx) join(ctx context.Context, xid string, s shape) error {
	switch {
	case tx.options.ReadOnly && s.mayEndPlain:
		return refusal.New("the statement may end the read-only transaction, after which writes would be in no branch; run it outside")
	case tx.branch != nil, tx.options.ReadOnly, tx.used && !s.mayWrite:
		return nil
	case tx.used:
		return refusal.New("the local transaction ran statements before it joined; pass the global transaction's context to BeginTx")
	}
	err := tx.plain.Rollback()
	tx.plain = nil
	if err == nil {
		tx.branch, err = tx.c.r.start(ctx, tx.c.s, xid, sql.IsolationLevel(tx.options.Isolation))
	}
	if err != nil {
		tx.fail(err)
	}
	return err
}

func (tx *localTx) fail(cause error) {
	tx.failure = fmt.Errorf("seata: the local transaction can only roll back, after: %w", cause)
}

func (tx *localTx) Commit() error {
	tx.c.tx = nil
	switch {
	case tx.failure != nil:
		return errors.Join(tx.failure, tx.Rollback())
	case tx.branch != nil:
		return tx.branch.prepare(tx.ctx)
	}
	return tx.plain.Commit()
}

func (tx *localTx) Rollback() error {
	tx.c.tx = nil
	if tx.plain != nil {
		return tx.plain.Rollback()
	}
	if tx.branch != nil {
		return tx.branch.abort(tx.ctx)
	}
	return nil
}

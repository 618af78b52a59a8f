package main

import (
	"context"
	"database/sql"
	"errors"

	"github.com/seatamysql/seatamysql/saga"
	"github.com/seatamysql/seatamysql/tcc"
)

// Nothing in the ledger is unique but its id, so that work done twice shows.
const (
	createAccounts = `CREATE TABLE account (id BIGINT PRIMARY KEY, balance BIGINT NOT NULL,
		last_transfer BIGINT NOT NULL DEFAULT 0, reserved BIGINT NOT NULL DEFAULT 0)`
	createLedger = `CREATE TABLE ledger (id BIGINT AUTO_INCREMENT PRIMARY KEY, transfer BIGINT NOT NULL,
		account BIGINT NOT NULL, amount BIGINT NOT NULL, pending BOOL NOT NULL DEFAULT FALSE, KEY (transfer))`

	addToBalance = "UPDATE account SET balance = balance + ?, last_transfer = ? WHERE id = ?"
	addToLedger  = "INSERT INTO ledger (transfer, account, amount) VALUES (?, ?, ?)"
)

// script runs statements on a sql.DB or a sql.Tx until one fails.
type script struct {
	on interface {
		ExecContext(context.Context, string, ...any) (sql.Result, error)
		QueryRowContext(context.Context, string, ...any) *sql.Row
	}
	saw []int64
	err error
}

func (s *script) exec(ctx context.Context, query string, args ...any) (insertID int64) {
	var result sql.Result
	if s.err == nil {
		result, s.err = s.on.ExecContext(ctx, query, args...)
	}
	if s.err == nil {
		insertID, s.err = result.LastInsertId()
	}
	return insertID
}

func (s *script) lockBalance(ctx context.Context, account int64) (balance int64) {
	var last int64
	if s.err == nil {
		s.err = s.on.QueryRowContext(ctx, "SELECT balance, last_transfer FROM account WHERE id = ? FOR UPDATE", account).Scan(&balance, &last)
	}
	if s.err == nil && last != 0 {
		s.saw = append(s.saw, last)
	}
	return balance
}

func (s *script) book(ctx context.Context, l leg) {
	switch l.Style {
	case autocommit, oneTx:
		s.exec(ctx, addToBalance, l.Amount, l.Transfer, l.Account)
		s.exec(ctx, addToLedger, l.Transfer, l.Account, l.Amount)
	case readThenWrite:
		balance := s.lockBalance(ctx, l.Account)
		s.exec(ctx, "UPDATE account SET balance = ?, last_transfer = ? WHERE id = ?", balance+l.Amount, l.Transfer, l.Account)
		s.exec(ctx, addToLedger, l.Transfer, l.Account, l.Amount)
	case revisit:
		const deposit = 1000
		s.lockBalance(ctx, l.Account)
		s.exec(ctx, addToBalance, deposit, l.Transfer, l.Account)
		draft := s.exec(ctx, addToLedger, l.Transfer, l.Account, deposit)
		final := s.exec(ctx, addToLedger, l.Transfer, l.Account, 0)
		s.exec(ctx, "INSERT INTO account (id, balance) VALUES (?, 0) ON DUPLICATE KEY UPDATE balance = balance + ?", l.Account, l.Amount-deposit)
		s.exec(ctx, "UPDATE ledger SET amount = ? WHERE id = ?", l.Amount, final)
		s.exec(ctx, "DELETE FROM ledger WHERE id = ?", draft)
	}
}

// bookSQL books a leg in AT or XA mode, and returns the transfers that its locking reads saw.
func bookSQL(ctx context.Context, db *sql.DB, l leg) ([]int64, error) {
	if l.Style == autocommit || l.Style == revisit {
		s := script{on: db}
		s.book(ctx, l)
		return s.saw, s.err
	}
	level := sql.LevelDefault
	if l.Transfer%3 == 0 {
		level = sql.LevelReadCommitted
	}
	tx, err := db.BeginTx(ctx, &sql.TxOptions{Isolation: level})
	if err != nil {
		return nil, err
	}
	defer tx.Rollback()
	s := script{on: tx}
	s.book(ctx, l)
	if s.err != nil {
		return s.saw, s.err
	}
	return s.saw, tx.Commit()
}

// tccSteps rely wholly on the fence: a step that runs twice, or without its Try, leaves an account wrong.
func tccSteps() tcc.Steps[leg] {
	step := func(reserve, move int64, ledger string) func(context.Context, tcc.Branch, leg) error {
		return func(ctx context.Context, b tcc.Branch, l leg) error {
			s := script{on: b.Tx}
			s.exec(ctx, "UPDATE account SET reserved = reserved + ?, balance = balance + ? WHERE id = ?", reserve, move*l.Amount, l.Account)
			s.exec(ctx, ledger, l.Transfer, l.Account, l.Amount)
			return s.err
		}
	}
	const own = " WHERE transfer = ? AND account = ? AND amount = ?"
	return tcc.Steps[leg]{
		Try:     step(1, 0, "INSERT INTO ledger (transfer, account, amount, pending) VALUES (?, ?, ?, TRUE)"),
		Confirm: step(-1, 1, "UPDATE ledger SET pending = FALSE"+own),
		Cancel:  step(-1, 0, "DELETE FROM ledger"+own),
	}
}

// sagaSteps rely on the fence as tccSteps do, and on the result: without it, Undo leaves the ledger row.
func sagaSteps() saga.Steps[leg] {
	const move = "UPDATE account SET balance = balance + ? WHERE id = ?"
	return saga.Steps[leg]{
		Do: func(ctx context.Context, b saga.Branch, l leg) error {
			s := script{on: b.Tx}
			s.exec(ctx, move, l.Amount, l.Account)
			row := s.exec(ctx, addToLedger, l.Transfer, l.Account, l.Amount)
			if s.err != nil {
				return s.err
			}
			return b.SetResult(ctx, row)
		},
		Undo: func(ctx context.Context, b saga.Branch, l leg) error {
			var row int64
			_, err := b.Result(&row)
			s := script{on: b.Tx}
			s.exec(ctx, move, -l.Amount, l.Account)
			s.exec(ctx, "DELETE FROM ledger WHERE id = ?", row)
			return errors.Join(err, s.err)
		},
	}
}

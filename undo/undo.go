// Package undo creates and reads the undo_log table, where each branch keeps what its rollback needs.
package undo

import (
	"context"
	"database/sql"
	"errors"
	"fmt"

	"github.com/seatamysql/seatamysql/image"
	"github.com/seatamysql/seatamysql/internal/at/undolog"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
	"github.com/seatamysql/seatamysql/migrations"
	"github.com/seatamysql/seatamysql/tm"
)

var errNoDatabase = errors.New("undo: the database is nil")

// Migrate creates undo_log in db's database, unless it is there. It accepts the tables that Apache Seata's
// scripts make, with or without their id and ext columns. It runs outside any global transaction.
func Migrate(ctx context.Context, db *sql.DB) error {
	if db == nil {
		return errNoDatabase
	}
	ctx = tm.WithXID(ctx, "")
	const probe = "SELECT branch_id, xid, context, rollback_info, log_status, log_created, log_modified FROM undo_log LIMIT 0"
	if _, err := db.ExecContext(ctx, probe); err == nil {
		return nil // without needing the CREATE privilege
	}
	ddl, err := migrations.FS.ReadFile("000001_create_undo_log.up.sql")
	if err != nil {
		return err
	}
	if _, err := db.ExecContext(ctx, string(ddl)); err != nil {
		return fmt.Errorf("undo: creating undo_log: %w", err)
	}
	if _, err := db.ExecContext(ctx, probe); sqlconn.IsError(err, sqlconn.ErrNoSuchColumn) {
		return fmt.Errorf("undo: the existing undo_log is not Seata's; rename it and migrate again: %w", err)
	} else if err != nil {
		return fmt.Errorf("undo: reading undo_log: %w", err)
	}
	return nil
}

// Read returns what a global transaction's committed branches changed in db's database, oldest first.
// There is nothing to read once phase two has finished. For records in the format of Seata's Java client,
// db must use the seata-mysql driver; for others, go-sql-driver/mysql will do.
func Read(ctx context.Context, db *sql.DB, xid string) ([]image.Change, error) {
	if db == nil {
		return nil, errNoDatabase
	}
	entries, err := undolog.ReadEntries(ctx, db, xid)
	if err != nil {
		var database string
		if sqlconn.IsError(err, sqlconn.ErrNoSuchTable) && db.QueryRowContext(ctx, "SELECT DATABASE()").Scan(&database) == nil {
			return nil, undolog.Missing(database, err)
		}
		return nil, fmt.Errorf("undo: %w", err)
	}
	var all []image.Change
	for _, entry := range entries {
		var changes []rowimage.Change
		if err := undolog.WithSource(ctx, db, func(from undolog.Source) (err error) {
			changes, err = from.Decode(ctx, &entry)
			return err
		}); err != nil {
			return nil, fmt.Errorf("undo: branch %d: %w", entry.BranchID, err)
		}
		for _, change := range changes {
			all = append(all, image.Change(rowimage.Wrap(change)))
		}
	}
	return all, nil
}

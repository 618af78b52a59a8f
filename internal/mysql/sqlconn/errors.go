package sqlconn

import (
	"errors"
	"slices"

	"github.com/go-sql-driver/mysql"
)

// Numbers of the server's errors.
const (
	ErrRowChanged      = 1020 // since the snapshot, under MariaDB's innodb_snapshot_isolation
	ErrAmbiguous       = 1052
	ErrNoSuchColumn    = 1054
	ErrDuplicateKey    = 1062
	ErrSyntax          = 1064
	ErrTableDenied     = 1142
	ErrColumnDenied    = 1143
	ErrNoSuchTable     = 1146
	ErrLockWaitTimeout = 1205
	ErrLockTableFull   = 1206
	ErrDeadlock        = 1213
	ErrAccessDenied    = 1227
	ErrNoSuchPrepared  = 1243
	ErrWrongCollation  = 1253
	ErrNotPreparable   = 1295
	ErrResultTooLarge  = 1301
	ErrNoSuchSavepoint = 1305
	ErrTooManyMarkers  = 1390
	ErrRowIsReferenced = 1451
	ErrNoReferencedRow = 1452
	ErrTooManyPrepared = 1461
	ErrOutOfRange      = 1690
	ErrReadOnlyTx      = 1792
	ErrCheckMySQL      = 3819
	ErrCheckMariaDB    = 4025
)

// IsError reports whether err is the server's answer, and has one of the numbers if any are given.
func IsError(err error, numbers ...uint16) bool {
	server, ok := errors.AsType[*mysql.MySQLError](err)
	return ok && (len(numbers) == 0 || slices.Contains(numbers, server.Number))
}

// IsDenied reports whether the account lacks a privilege on a table or a column.
func IsDenied(err error) bool {
	const databaseDenied = 1044
	return IsError(err, ErrTableDenied, ErrColumnDenied, databaseDenied)
}

// IsSignal reports whether a stored program has raised an error with SIGNAL. It may choose any number and any state,
// so this knows only the default numbers, and the state that is set aside for it.
func IsSignal(err error) bool {
	const notFound, exception, userDefined = 1643, 1644, "45000"
	server, ok := errors.AsType[*mysql.MySQLError](err)
	return IsError(err, notFound, exception) || ok && string(server.SQLState[:]) == userDefined
}

// Lasting returns the errors that a change of the schema causes, and that trying again will not cure:
// a table or column that is gone, a value that a column, a constraint or a partition now rejects.
func Lasting() []uint16 {
	const notJSONText, binaryAsJSON, notJSONType = 3141, 3144, 3146 // from reading a column that was JSON
	return []uint16{
		ErrNoSuchTable, ErrNoSuchColumn, 1048, 1049, 1267, 1416, 1526, 3140, ErrCheckMySQL, ErrCheckMariaDB,
		notJSONText, binaryAsJSON, notJSONType,
	}
}

// Package at is the driver's AT mode. Each local transaction of a global one is a branch: it commits
// at once, together with an undo record from which phase two can restore its rows.
//
// A statement passes through these files in order:
//
//   - conn.go takes it from database/sql, and leaves it to the plain driver unless it has an xid.
//   - admit.go parses it, and refuses what no table's definition could make safe.
//   - managed.go runs it in the way that its kind needs.
//   - autocommit.go makes it a branch of its own, or txstatement.go adds it to the one in tx.go.
//   - Package capture runs it between its before and after images.
//   - branch.go wins the global locks, stores the undo record and commits.
//
// conn.attempt, in autocommit.go, is a whole branch in a few lines, and the place to start reading.
// waiting.go, contention.go and undecided.go say when a statement waits for another global transaction.
// resource.go holds what the connections to one database share, and hands phase two to package undolog.
package at

package sqlconn

// Some errors make the server roll the whole transaction back. A write that came after one would commit by itself,
// with no undo record. The driver goes on after many errors of its own queries, and no list can name all
// that are unsafe. So before it writes, it asks the server whether the transaction is still open.

// TrustTransaction forgets the failures so far. The caller has its own proof of the transaction, such as a queued BEGIN.
func (c *Conn) TrustTransaction() { c.hasFailed = false }

// TransactionProof returns queries that fail unless a transaction is open, or nil if no Run has failed since the last proof.
func (c *Conn) TransactionProof() []*Query {
	if !c.hasFailed {
		return nil
	}
	c.hasFailed = false
	// Outside a transaction, a savepoint does not last until its release.
	return []*Query{Text("SAVEPOINT `_seata_open`"), Text("RELEASE SAVEPOINT `_seata_open`")}
}

// IsRejection reports whether the server objects to a query itself, rather than having stopped it or its transaction.
func IsRejection(err error) bool {
	const (
		interrupted = 1317
		timeLimit   = 1969 // MariaDB's max_statement_time
	)
	return IsError(err) && !IsError(err, ErrDeadlock, ErrLockWaitTimeout, ErrRowChanged, ErrLockTableFull, interrupted, timeLimit)
}

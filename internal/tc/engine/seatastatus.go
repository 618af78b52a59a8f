package engine

import "github.com/seatamysql/seatamysql/internal/wire/protocol"

// statusForSeata translates the status in a reply for Seata's own clients, which judge by the
// status alone and know fewer ways for a transaction to end than this coordinator reports.
func statusForSeata(reply protocol.Type, status protocol.GlobalStatus) protocol.GlobalStatus {
	switch {
	case reply == protocol.GlobalCommitResult:
		return commitStatusForSeata(status)
	case reply == protocol.GlobalRollbackResult && status == protocol.GlobalFinished:
		// Java reads Finished as "the data is restored". From here it means that nobody knows.
		return protocol.GlobalRollbackFailed
	case reply == protocol.GlobalQueryResult && status == protocol.GlobalUnknown:
		return protocol.GlobalFinished // Java polls a failed transaction until it hears this
	}
	return status
}

// commitStatusForSeata uses the three statuses for which Java's commit raises a proper
// error. It takes Rollbacked, CommitFailed and even Begin for success.
func commitStatusForSeata(status protocol.GlobalStatus) protocol.GlobalStatus {
	switch {
	case status.IsCommit() && !status.IsStuck():
		return status
	case status.IsRollback() && status.IsEnded():
		return protocol.GlobalTimeoutRollbacked
	case status.IsRollback():
		return protocol.GlobalTimeoutRollbacking
	}
	return protocol.GlobalFinished
}

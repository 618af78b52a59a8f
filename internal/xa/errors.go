package xa

import "errors"

// Numbers of the server's errors.
const (
	errUnknownID     = 1397 // XAER_NOTA
	errWrongState    = 1399 // XAER_RMFAIL
	errOutside       = 1400 // XAER_OUTSIDE
	errRolledBack    = 1402 // XA_RBROLLBACK
	errDuplicateID   = 1440 // XAER_DUPID
	errInTransaction = 1568
	errTimedOut      = 1613 // XA_RBTIMEOUT
	errDeadlocked    = 1614 // XA_RBDEADLOCK

	warnIncompleteRollback = 1196
)

var errIncomplete = errors.New("seata: the XA branch changed a non-transactional table, and that change stays; repair the table, and make it InnoDB")

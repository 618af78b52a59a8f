package at

import (
	"cmp"
	"context"
	"database/sql"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// A committed read must know its transaction's isolation level. No variable shows the level that SET TRANSACTION
// has chosen for one transaction, or that an open transaction keeps after SET SESSION, so the driver infers those.

// level returns the level of the open transaction, or else of the next.
func (c *conn) level(session *sqlconn.Session) sql.IsolationLevel {
	if c.tx != nil {
		return cmp.Or(sql.IsolationLevel(c.tx.options.Isolation), c.tx.inferredLevel, levelOf(session))
	}
	return cmp.Or(c.inferredLevel, levelOf(session))
}

// levelIsInferred reports whether level may be wrong: a statement in autocommit uses up a chosen level unnoticed.
func (c *conn) levelIsInferred() bool {
	if c.tx != nil {
		return sql.IsolationLevel(c.tx.options.Isolation) == sql.LevelDefault && c.tx.inferredLevel != sql.LevelDefault
	}
	return c.inferredLevel != sql.LevelDefault
}

func levelOf(s *sqlconn.Session) sql.IsolationLevel {
	switch {
	case s.Serializable:
		return sql.LevelSerializable
	case s.DirtyReads:
		return sql.LevelReadUncommitted
	case s.GapLocks:
		return sql.LevelRepeatableRead
	}
	return sql.LevelReadCommitted
}

// inferLevel must be called before a text that mentions ISOLATION.
func (c *conn) inferLevel(ctx context.Context, query string) {
	setsSession := mentions(query, "SESSION", "LOCAL") || !mentions(query, "LEVEL") && !strings.Contains(query, "@@")
	switch {
	case mentions(query, "GLOBAL", "PERSIST"):
	case setsSession && (c.tx != nil || c.resource.CommittedReads):
		c.keepLevel(ctx)
	case setsSession:
		c.inferredLevel = sql.LevelDefault
	case c.tx == nil: // The server refuses it in a transaction.
		c.inferredLevel = levelNamedIn(query)
	}
}

// keepLevel precedes a change of the session's level, which an open transaction does not follow.
func (c *conn) keepLevel(ctx context.Context) {
	session, err := c.db.Session(ctx)
	switch {
	case err != nil: // The statement itself will say that the connection is broken.
	case c.tx != nil:
		c.tx.inferredLevel = cmp.Or(c.tx.inferredLevel, levelOf(session))
	case c.serverTx.begun || !session.Autocommit:
		c.inferredLevel = cmp.Or(c.inferredLevel, levelOf(session))
	default:
		c.inferredLevel = sql.LevelDefault
	}
}

// mayKeepSnapshot reports whether the open transaction may be at REPEATABLE READ.
func (c *conn) mayKeepSnapshot(session *sqlconn.Session) bool {
	return c.level(session) == sql.LevelRepeatableRead || c.levelIsInferred()
}

// keepsSnapshot reports whether it is known to be.
func (c *conn) keepsSnapshot(session *sqlconn.Session) bool {
	return c.level(session) == sql.LevelRepeatableRead && !c.levelIsInferred()
}

// vetLevel refuses a transaction that may be at a level without snapshots.
func (c *conn) vetLevel(session *sqlconn.Session) error {
	levels := []sql.IsolationLevel{c.level(session)}
	if c.tx == nil { // Under autocommit=0 it may or may not have begun before the session's level was set.
		levels = append(levels, levelOf(session))
	}
	for _, level := range levels {
		if level == sql.LevelSerializable || level == sql.LevelReadUncommitted {
			return refuseRead("a transaction at the level %v has no snapshot in which to hide undecided changes; use REPEATABLE READ or READ COMMITTED", level)
		}
	}
	return nil
}

func levelNamedIn(query string) sql.IsolationLevel {
	switch {
	case mentions(query, "UNCOMMITTED"):
		return sql.LevelReadUncommitted
	case mentions(query, "SERIALIZABLE"):
		return sql.LevelSerializable
	case mentions(query, "COMMITTED"):
		return sql.LevelReadCommitted
	}
	return sql.LevelRepeatableRead
}

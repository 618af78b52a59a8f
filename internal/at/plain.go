package at

import (
	"context"
	"slices"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// A statement without an xid goes to the plain driver, and is never parsed. It can still change what a later
// statement with an xid must know: the session's settings, an open transaction, locked tables. The functions
// in this file look at its first word, and assume the worst of any word that they do not know.

// stacksForDriverOnly reports whether the connection accepts several statements in a text although the application did not ask for that.
func (c *conn) stacksForDriverOnly() bool {
	return c.resource.config.MultiStatements && !c.resource.MySQL.MultiStatements
}

// isStacked reports whether a text may hold several statements.
func (c *conn) isStacked(query string) bool {
	return c.resource.MySQL.MultiStatements && sqlconn.MayStack(query)
}

// notePlain must be called before a statement without an xid is sent.
func (c *conn) notePlain(ctx context.Context, q call) {
	query := q.query
	verb := firstWord(query)
	stacked := c.isStacked(query)
	c.noteTransaction(query, verb, stacked)
	if c.tx != nil {
		c.tx.notePlain(q, verb, stacked)
	}
	if !stacked && verb.is("SELECT", "UPDATE", "INSERT", "DELETE", "REPLACE", "WITH", "SHOW", "SAVEPOINT", "RELEASE") {
		return
	}
	if stacked || verb.is("SET", "USE", "EXECUTE", "") {
		c.beforeSessionChange(ctx, query)
	}
	c.forgetSession()
	switch {
	case verb.is("LOCK"), stacked && mentions(query, "LOCK") && mentions(query, "TABLE", "TABLES") && !mentions(query, "UNLOCK"):
		c.tablesLocked = true
	case verb.is("UNLOCK", "BEGIN", "START"), stacked && mentions(query, "UNLOCK"):
		c.tablesLocked = false
	}
}

// notePlain records whether a statement without an xid may write, in case the transaction joins a global one later.
func (t *localTx) notePlain(q call, verb keyword, stacked bool) {
	query := q.query
	t.untouched = false
	if stacked || verb.is("BEGIN", "START", "COMMIT") || verb.is("ROLLBACK") && !mentions(query, "TO") {
		t.snapshot = nil // The server may be about to take another.
	}
	switch {
	case stacked, verb.is("SET") && mentions(query, "STATEMENT"): // MariaDB's SET STATEMENT runs any other.
		t.wroteWithoutImages = true
	case verb.is("WITH"):
		t.keepPlainRead(q)
	case verb.is("SELECT", "SHOW", "DO"):
		t.keepPlainRead(q)
		return
	case verb.is("SET"):
		t.notePlainSet(q)
		return
	case verb.is("USE"):
		t.plainReads.changes.database++
		return
	case verb.is("SAVEPOINT", "RELEASE", "ROLLBACK"):
		return
	default:
		t.wroteWithoutImages = true
	}
	t.wroteSinceSnapshot = t.snapshot != nil
}

func (t *localTx) notePlainSet(q call) {
	if strings.Contains(q.query, "(") { // Only then can it call or query anything.
		t.keepPlainRead(q)
	}
	if mayChangeDialect(q.query) {
		t.plainReads.changes.dialect++
	}
}

// beforeSessionChange must be called before SET, USE, or a text that may hold one of them.
func (c *conn) beforeSessionChange(ctx context.Context, query string) {
	c.keepOrigin(ctx, query)
	c.mayHaveSetID = c.mayHaveSetID || namesInsertID(query)
	if mentions(query, "ROLE") { // What the connection has learnt of its privileges holds no more.
		c.db.Forget()
	}
	if !mentions(query, "ISOLATION") {
		return
	}
	c.inferLevel(ctx, query)
	// SET TRANSACTION chooses a level for the next transaction alone, which no variable shows.
	// An open transaction keeps its level, whatever the variable says from now on.
	c.isolationUnknown = mentions(query, "COMMITTED", "UNCOMMITTED") || !mentions(query, "REPEATABLE", "SERIALIZABLE")
	if c.tx != nil {
		c.tx.isolationUnknown = true
	}
}

// forgetSession drops what the connection knows, after a statement that may have changed a setting or begun a transaction.
func (c *conn) forgetSession() {
	c.db.ForgetSession()
	c.db.ReleaseTables()
	c.mayBeInTx = true
}

// keyword is a word of SQL, in any letter case.
type keyword string

func (k keyword) is(choices ...string) bool {
	return slices.ContainsFunc(choices, func(choice string) bool { return strings.EqualFold(string(k), choice) })
}

func isLetter(r rune) bool { return 'a' <= r|0x20 && r|0x20 <= 'z' }

// firstWord skips blanks, parentheses and plain comments. It is empty if something else comes before the first word.
func firstWord(query string) keyword {
	for {
		query = strings.TrimLeft(query, " \t\r\n(")
		versioned := strings.HasPrefix(query, "/*!") || strings.HasPrefix(query, "/*M!")
		switch {
		case strings.HasPrefix(query, "-- "), strings.HasPrefix(query, "#"):
			_, query, _ = strings.Cut(query, "\n")
		case strings.HasPrefix(query, "/*") && !versioned:
			_, query, _ = strings.Cut(query[2:], "*/")
		default:
			rest := strings.TrimLeftFunc(query, isLetter)
			return keyword(query[:len(query)-len(rest)])
		}
	}
}

// mentions reports whether a run of letters anywhere in a text, even in quotes or in a longer name, is one of the words.
func mentions(query string, words ...string) bool {
	for word := range strings.FieldsFuncSeq(query, func(r rune) bool { return !isLetter(r) }) {
		if keyword(word).is(words...) {
			return true
		}
	}
	return false
}

package at

import (
	"context"
	"database/sql/driver"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/schema"
)

// rejectStacked keeps stacked statements an error for an application that did not ask for them, although
// the connection allows them for the driver's batches. The server is the judge: it prepares one statement only.
func (c *conn) rejectStacked(ctx context.Context, q call) error {
	if c.resource.MySQL.MultiStatements || !c.resource.config.MultiStatements {
		return nil
	}
	for _, arg := range q.args {
		// After SET NAMES gbk or the like, such a string could end its own literal. Bound, it cannot.
		if s, ok := arg.Value.(string); ok && strings.IndexByte(s, ';') >= 0 && strings.ContainsAny(s, `'"`) && !schema.IsASCII(s) {
			return driver.ErrSkip
		}
	}
	if !mayStack(q.query) {
		return nil
	}
	return c.db.Judge(ctx, q.query)
}

func mayStack(query string) bool {
	at := strings.IndexByte(query, ';')
	return at >= 0 && strings.TrimLeft(query[at:], "; \t\r\n") != ""
}

// notePlain looks at the first word of a statement outside any global transaction, to see what a later one inside must not assume.
func (c *conn) notePlain(query string) {
	word := firstWord(query)
	is := func(choices ...string) bool {
		for _, choice := range choices {
			if strings.EqualFold(word, choice) {
				return true
			}
		}
		return false
	}
	stacked := c.resource.MySQL.MultiStatements && mayStack(query)
	if c.tx != nil {
		c.tx.fresh = false
		if is("WITH") && !stacked && len(c.tx.unread) < maxUnread {
			c.tx.unread = append(c.tx.unread, query)
		} else if stacked || !is("SELECT", "SHOW", "SET", "USE", "SAVEPOINT", "RELEASE", "ROLLBACK", "DO") {
			c.tx.unimaged = true
		}
	}
	if stacked || !is("SELECT", "UPDATE", "INSERT", "DELETE", "REPLACE", "WITH", "SHOW", "SAVEPOINT", "RELEASE") {
		c.db.ForgetSession()
		c.outside = false
		c.tablesLocked = is("LOCK") || c.tablesLocked && !is("UNLOCK", "BEGIN", "START")
	}
}

// firstWord skips blanks, parentheses and plain comments.
func firstWord(query string) string {
	for {
		query = strings.TrimLeft(query, " \t\r\n(")
		switch {
		case strings.HasPrefix(query, "-- "), strings.HasPrefix(query, "#"):
			_, query, _ = strings.Cut(query, "\n")
		case strings.HasPrefix(query, "/*") && !strings.HasPrefix(query, "/*!") && !strings.HasPrefix(query, "/*M!"):
			_, query, _ = strings.Cut(query[2:], "*/")
		default:
			end := 0
			for end < len(query) && 'a' <= query[end]|0x20 && query[end]|0x20 <= 'z' {
				end++
			}
			return query[:end]
		}
	}
}

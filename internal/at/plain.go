package at

import (
	"context"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// stacksForDriverOnly reports whether the connection accepts several statements in a text although the application did not ask for that.
func (c *conn) stacksForDriverOnly() bool {
	return c.resource.config.MultiStatements && !c.resource.MySQL.MultiStatements
}

// notePlain looks at the first word of a statement outside any global transaction, to see what a later one inside must not assume.
func (c *conn) notePlain(ctx context.Context, query string) {
	word := firstWord(query)
	is := func(choices ...string) bool {
		for _, choice := range choices {
			if strings.EqualFold(word, choice) {
				return true
			}
		}
		return false
	}
	stacked := c.resource.MySQL.MultiStatements && sqlconn.MayStack(query)
	if c.tx != nil {
		c.tx.fresh = false
		if is("WITH") && !stacked && len(c.tx.unread) < maxUnread {
			c.tx.unread = append(c.tx.unread, query)
		} else if stacked || !is("SELECT", "SHOW", "SET", "USE", "SAVEPOINT", "RELEASE", "ROLLBACK", "DO") {
			c.tx.unimaged = true
		}
	}
	if stacked || !is("SELECT", "UPDATE", "INSERT", "DELETE", "REPLACE", "WITH", "SHOW", "SAVEPOINT", "RELEASE") {
		if stacked || is("SET", "USE", "EXECUTE", "") {
			c.keepOrigin(ctx, query)
		}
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

package sqlconn

import (
	"context"
	"errors"
	"strconv"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
)

// Session holds the settings that decide what a statement means on this connection.
type Session struct {
	SQLMode           string
	Database          string
	Charset           string // of the client
	ConnectionCharset string
	MariaDB           bool
	Autocommit        bool
	ForeignKeyChecks  bool
	UTC               bool // in winter and in summer
	GapLocks          bool // the isolation level is REPEATABLE READ or above
	InterleavedIDs    bool // the ids of one INSERT ... SELECT need not be consecutive
	LocksByTable      bool // the server knows FOR UPDATE OF
	IDStep            uint64
	maxPacket         int
	limits            readLimits
}

// Mode reports whether sql_mode holds a flag.
func (s *Session) Mode(flag string) bool { return strings.Contains(s.SQLMode, flag) }

// UTF8 reports whether the server reads this connection's text as UTF-8.
func (s *Session) UTF8() bool { return strings.HasPrefix(s.Charset, "utf8") }

// doubleByte reports whether the second byte of a character in this connection's text can look like a backslash or a backquote.
func (s *Session) doubleByte() bool {
	switch s.Charset {
	case "big5", "cp932", "gb18030", "gbk", "sjis":
		return true
	}
	return false
}

// escapesWithin reports whether a backslash is an escape between quotes of a kind.
func (s *Session) escapesWithin(quote byte) bool {
	return !s.Mode("NO_BACKSLASH_ESCAPES") && (quote == '\'' || !s.Mode("ANSI_QUOTES"))
}

// ForgetSession must be called after any statement that may change the session.
func (c *Conn) ForgetSession() {
	if c.session != nil {
		c.session = nil
		c.prepared.Purge() // they are bound to the old database and SQL mode
	}
}

// Session returns the session's settings.
func (c *Conn) Session(ctx context.Context) (*Session, error) {
	if c.session != nil {
		return c.session, nil
	}
	var rows []rowimage.Row
	err := c.Run(ctx, Collect("SELECT "+asText("@@sql_mode", "DATABASE()", "@@character_set_client", "@@character_set_connection",
		"VERSION()", "@@autocommit+0", "@@foreign_key_checks+0", "@@innodb_autoinc_lock_mode", "@@auto_increment_increment", "@@max_allowed_packet",
		"UNIX_TIMESTAMP('2030-01-01')=1893456000 AND UNIX_TIMESTAMP('2030-07-01')=1909094400")+" LIMIT 1", &rows))
	if err != nil {
		return nil, err
	}
	if len(rows) != 1 {
		return nil, errors.New("seata: the server did not report the session's settings")
	}
	text := func(i int) string { return string(rows[0][i]) }
	s := &Session{
		SQLMode: text(0), Database: text(1), Charset: text(2), ConnectionCharset: text(3), MariaDB: strings.Contains(text(4), "MariaDB"),
		Autocommit: text(5) == "1", ForeignKeyChecks: text(6) == "1", InterleavedIDs: text(7) == "2", UTC: text(10) == "1",
	}
	s.LocksByTable = !s.MariaDB && !strings.HasPrefix(text(4), "5.")
	step, stepErr := strconv.ParseUint(text(8), 10, 64)
	packet, packetErr := strconv.Atoi(text(9))
	s.IDStep, s.maxPacket = step, packet
	if err := errors.Join(stepErr, packetErr); err != nil {
		return nil, err
	}
	if err := c.readServerSpecifics(ctx, s); err != nil {
		return nil, err
	}
	c.session = s
	return s, nil
}

// InTransaction asks the server whether a transaction is open. Only then does a savepoint outlive its statement.
func (c *Conn) InTransaction(ctx context.Context) (bool, error) {
	err := c.Exec(ctx, "SAVEPOINT _seata_probe", "RELEASE SAVEPOINT _seata_probe")
	if IsError(err, ErrNoSuchSavepoint) {
		return false, nil
	}
	return err == nil, err
}

// asText returns a select list of the expressions as the bytes of UTF-8 text, whatever the connection's character sets.
func asText(expressions ...string) string {
	return "CAST(CONVERT(" + strings.Join(expressions, " USING utf8mb4) AS BINARY),CAST(CONVERT(") + " USING utf8mb4) AS BINARY)"
}

// AsBinary returns a select list of the expressions as binary strings.
func AsBinary(expressions ...string) string {
	return "CAST(" + strings.Join(expressions, " AS BINARY),CAST(") + " AS BINARY)"
}

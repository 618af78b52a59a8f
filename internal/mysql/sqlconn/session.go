package sqlconn

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
)

// Session holds the settings that decide what a statement means on this connection.
type Session struct {
	SQLMode           string
	TimeZone          string
	Database          string
	Charset           string // of the client
	ConnectionCharset string
	Collation         string // of the connection, and so of literals
	DivisionScale     string // div_precision_increment
	MariaDB           bool
	Autocommit        bool
	ForeignKeyChecks  bool
	SafeUpdates       bool // the server rejects an UPDATE or DELETE that uses neither a key nor LIMIT
	UTC               bool // in winter and in summer
	GapLocks          bool // the isolation level is REPEATABLE READ or above
	Serializable      bool // it is SERIALIZABLE, so that a plain read in a transaction locks
	DirtyReads        bool // it is READ UNCOMMITTED
	JSONTable         bool // the server has JSON_TABLE
	NestsUnions       bool // it takes parentheses around the arms of a UNION in a subquery
	InterleavedIDs    bool // the ids of one INSERT ... SELECT need not be consecutive
	ForcesID          bool // SET insert_id has chosen the next generated id, though a statement may have used that up since
	AutoIsNull        bool
	LocksByTable      bool // the server knows FOR UPDATE OF
	IDStep            uint64
	Overrides         Overrides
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
		c.ForgetStatements() // They are bound to the old database and SQL mode.
	}
}

// Session returns the session's settings.
func (c *Conn) Session(ctx context.Context) (*Session, error) {
	if c.session != nil {
		return c.session, nil
	}
	s := new(Session)
	var version, lockMode, idStep, maxPacket string
	text := func(expression string, into *string) setting {
		return setting{expression, func(value string) { *into = value }}
	}
	flag := func(expression string, into *bool) setting {
		return setting{"(" + expression + ")+0", func(value string) { *into = value == "1" }}
	}
	err := c.readSettings(ctx,
		text("@@sql_mode", &s.SQLMode),
		text("@@time_zone", &s.TimeZone),
		text("DATABASE()", &s.Database),
		text("@@character_set_client", &s.Charset),
		text("@@character_set_connection", &s.ConnectionCharset),
		text("@@collation_connection", &s.Collation),
		text("@@div_precision_increment", &s.DivisionScale),
		text("VERSION()", &version),
		text("@@innodb_autoinc_lock_mode", &lockMode),
		text("@@auto_increment_increment", &idStep),
		text("@@max_allowed_packet", &maxPacket),
		flag("@@sql_auto_is_null", &s.AutoIsNull),
		flag("@@insert_id<>0", &s.ForcesID),
		flag("@@autocommit", &s.Autocommit),
		flag("@@foreign_key_checks", &s.ForeignKeyChecks),
		flag("@@sql_safe_updates", &s.SafeUpdates),
		flag("UNIX_TIMESTAMP('2030-01-01')=1893456000 AND UNIX_TIMESTAMP('2030-07-01')=1909094400", &s.UTC),
	)
	if err != nil {
		return nil, err
	}
	s.MariaDB = strings.Contains(version, "MariaDB")
	s.LocksByTable = !s.MariaDB && !strings.HasPrefix(version, "5.")
	s.JSONTable = hasJSONTable(version, s.MariaDB)
	s.NestsUnions = s.JSONTable // Every release that has the one has the other.
	s.InterleavedIDs = lockMode == "2"
	s.IDStep, err = strconv.ParseUint(idStep, 10, 64)
	if err != nil {
		return nil, fmt.Errorf("seata: reading auto_increment_increment: %w", err)
	}
	s.maxPacket, err = strconv.Atoi(maxPacket)
	if err != nil {
		return nil, fmt.Errorf("seata: reading max_allowed_packet: %w", err)
	}
	if err := c.readServerSpecifics(ctx, s, version); err != nil {
		return nil, err
	}
	c.session = s
	return s, nil
}

func hasJSONTable(version string, mariaDB bool) bool {
	var major, minor int
	_, _ = fmt.Sscanf(version, "%d.%d", &major, &minor) // A version that cannot be read counts as old.
	if mariaDB {
		return major > 10 || major == 10 && minor >= 6
	}
	return major >= 8
}

// setting is an expression to read from the server, and where its value goes.
type setting struct {
	expression string
	store      func(value string)
}

func (c *Conn) readSettings(ctx context.Context, settings ...setting) error {
	expressions := make([]string, len(settings))
	for i, s := range settings {
		expressions[i] = s.expression
	}
	var rows []rowimage.Row
	if err := c.Run(ctx, Collect("SELECT "+asText(expressions...)+" LIMIT 1", &rows)); err != nil {
		return err
	}
	if len(rows) != 1 {
		return errors.New("seata: the server did not report the session's settings")
	}
	for i, s := range settings {
		s.store(string(rows[0][i]))
	}
	return nil
}

// TransactionProbe returns queries that fail with ErrNoSuchSavepoint unless a transaction is open.
// Only then does a savepoint outlive its statement.
func TransactionProbe() []*Query {
	return []*Query{Text("SAVEPOINT _seata_probe"), Text("RELEASE SAVEPOINT _seata_probe")}
}

// InTransaction asks the server whether a transaction is open.
func (c *Conn) InTransaction(ctx context.Context) (bool, error) {
	err := c.Run(ctx, TransactionProbe()...)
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

package sqlconn

import (
	"bytes"
	"context"
	"strings"
	"time"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
)

// restoreFor bounds the statement that brings the application's settings back.
const restoreFor = 30 * time.Second

// readLimits holds the statements that lift and restore the settings that an application means for its own SELECTs.
// They must not stop or garble the reads that the driver makes for a write. Both are empty in most sessions.
type readLimits struct{ lift, restore string }

// readServerSpecifics reads the settings whose names depend on the server.
func (c *Conn) readServerSpecifics(ctx context.Context, s *Session, version string) error {
	isolation := "@@transaction_isolation"
	timeLimit := "@@max_execution_time"
	if s.MariaDB {
		timeLimit = "0" // Its max_statement_time is meant for writes too.
	}
	if s.MariaDB || strings.HasPrefix(version, "5.") { // MySQL has the newer name only since 5.7.20.
		isolation = "@@tx_isolation"
	}
	// Without the CAST, MySQL 5.7 spells "no limit" as -1.
	list := asText(isolation, timeLimit, "@@sql_big_selects+0", "CAST(@@sql_select_limit AS UNSIGNED)", "@@character_set_results")
	variables := []Variable{DivisionScale}
	if !s.MariaDB { // It lets no stored or indexed value depend on these.
		variables = append(variables, TimeNames, EncryptionMode, WeekFormat)
	}
	for _, v := range variables {
		list += "," + asText(v.override())
	}
	return c.Run(ctx, Select("SELECT "+list+" LIMIT 1", func(row rowimage.Row) error {
		for i, value := range row[len(row)-len(variables):] {
			s.Overrides[variables[i]] = string(value)
		}
		s.GapLocks = !bytes.HasPrefix(row[0], []byte("READ"))
		s.Serializable, s.DirtyReads = string(row[0]) == "SERIALIZABLE", string(row[0]) == "READ-UNCOMMITTED"
		var lift, restore []string
		override := func(name string, current rowimage.Value, unlimited string) {
			if string(current) != unlimited {
				lift = append(lift, name+"="+unlimited)
				restore = append(restore, name+"="+string(current))
			}
		}
		override("max_execution_time", row[1], "0")
		override("sql_big_selects", row[2], "1")
		override("sql_select_limit", row[3], NoLimit)
		if IsWide(string(row[4])) {
			override("character_set_results", row[4], "utf8mb4")
		}
		if len(lift) > 0 {
			s.limits = readLimits{"SET " + strings.Join(lift, ","), "SET " + strings.Join(restore, ",")}
		}
		return nil
	}))
}

// liftLimits removes the limits for good, from a connection that runs no application's statements.
func (c *Conn) liftLimits(ctx context.Context) error {
	session, err := c.Session(ctx)
	if err != nil {
		return err
	}
	if session.limits.lift != "" {
		c.Queue(Text(session.limits.lift))
		session.limits = readLimits{}
	}
	if session.MariaDB {
		c.Queue(Text("SET max_statement_time=0"))
	}
	return c.Run(ctx)
}

// IsWide reports whether a character set spends more than one byte on a digit.
func IsWide(charset string) bool {
	return charset == "ucs2" || strings.HasPrefix(charset, "utf16") || charset == "utf32"
}

// readsTables reports whether q is a read of the driver's own that a limit could stop. One without
// a table is left alone, as it may ask about the statement before it.
func (q *Query) readsTables() bool {
	if bytes.HasPrefix(q.SQL, []byte("EXPLAIN ")) {
		return !q.Exact // The application's own statements are exact.
	}
	if q.Row == nil || bytes.Contains(q.SQL, []byte("ROW_COUNT()")) {
		return false
	}
	return bytes.Contains(q.SQL, []byte("FROM")) || bytes.HasPrefix(q.SQL, []byte("SHOW"))
}

// sendUnlimited sends queries with the limits lifted around the driver's reads, in the same round trips.
func (c *Conn) sendUnlimited(ctx context.Context, queries []*Query, limits readLimits) error {
	var wrapped []*Query
	lifted := false
	for _, q := range queries {
		switch reads := q.readsTables(); {
		case q.Diagnoses:
		case reads && !lifted:
			wrapped = append(wrapped, Text(limits.lift))
			lifted = true
		case !reads && lifted:
			wrapped = append(wrapped, Text(limits.restore))
			lifted = false
		}
		wrapped = append(wrapped, q)
	}
	if lifted {
		wrapped = append(wrapped, Text(limits.restore))
	}
	err := c.sendAll(ctx, wrapped)
	if err == nil || len(wrapped) == len(queries) {
		return err
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), restoreFor)
	defer cancel()
	if c.sendAll(ctx, []*Query{Text(limits.restore)}) != nil {
		_ = c.Close() // The application must not get it back without its limits.
	}
	return err
}

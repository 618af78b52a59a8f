package sqlconn

import (
	"bytes"
	"context"
	"database/sql/driver"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"
)

const (
	// maxPrepared bounds the statements with arguments that one connection keeps prepared.
	maxPrepared = 16
	// maxPreparedText bounds the text of one of them.
	maxPreparedText = 4 << 10
)

// PrepareStmt prepares a statement. If the server has none to spare, the connection gives up those that it keeps.
func (c *Conn) PrepareStmt(ctx context.Context, sql string) (Stmt, error) {
	raw, err := c.PrepareContext(ctx, sql)
	if IsError(err, ErrTooManyPrepared) {
		c.releaseKept(ctx)
		raw, err = c.PrepareContext(ctx, sql)
	}
	if err != nil {
		return nil, err
	}
	stmt, ok := raw.(Stmt)
	if !ok {
		return nil, errors.Join(fmt.Errorf("seata: the statement %T lacks an interface of go-sql-driver/mysql", raw), raw.Close())
	}
	return stmt, nil
}

// ForgetStatements closes the statements with arguments that the connection keeps.
func (c *Conn) ForgetStatements() { c.prepared.Purge() }

// wouldKeep reports whether sending q would add a statement to those that are kept.
func (c *Conn) wouldKeep(q *Query) bool {
	if !c.mustBind(q) {
		return false
	}
	key, reusable := reuseKey(q)
	return reusable && !c.prepared.Contains(key)
}

// sendPrepared sends a query with its arguments bound.
func (c *Conn) sendPrepared(ctx context.Context, q *Query) error {
	key, reusable := reuseKey(q)
	stmt, kept := c.prepared.Get(key)
	if !kept {
		var err error
		stmt, err = c.PrepareStmt(ctx, string(q.SQL))
		if err != nil {
			return err
		}
		if reusable && c.makeRoom() {
			c.prepared.Add(key, stmt)
		} else {
			defer func() { _ = stmt.Close() }()
		}
	}
	err := deliver([]*Query{q},
		func() (driver.Result, error) { return stmt.ExecContext(ctx, q.args) },
		func() (driver.Rows, error) { return stmt.QueryContext(ctx, q.args) })
	// An earlier run can leave a marker with a character set that rejects text which a fresh statement takes.
	const impossibleConversion = 3988
	if kept && IsError(err, impossibleConversion) {
		c.prepared.Remove(key)
		return c.sendPrepared(ctx, q)
	}
	return err
}

// reuseKey returns the key under which a query's statement may be kept. MySQL adapts a prepared statement to the
// arguments that it meets and converts later ones to their types, so that "00501" after 5 is stored as 501.
// A statement is therefore reused only for arguments to which the server would adapt it in the same way.
func reuseKey(q *Query) (key string, reusable bool) {
	if !q.Reuse || len(q.SQL) > maxPreparedText || mayUseUserVariable(q.SQL) {
		return "", false
	}
	var b strings.Builder
	for _, arg := range q.args {
		shape, known := shapeOf(arg.Value)
		if !known {
			return "", false
		}
		b.WriteString(shape)
		b.WriteByte(',')
	}
	b.WriteByte(0)
	b.Write(q.SQL)
	return b.String(), true
}

// mayUseUserVariable reports whether a text has an @ that starts no system variable. MySQL fixes the type of
// a user variable when it prepares a statement, so a kept one would round 7.75 if the variable had held 5.
func mayUseUserVariable(sql []byte) bool {
	return bytes.Count(sql, []byte("@")) > 2*bytes.Count(sql, []byte("@@"))
}

// shapeOf describes what the server looks at in an argument when it chooses a marker's type.
func shapeOf(value driver.Value) (shape string, known bool) {
	if isNull(value) {
		return "null", true
	}
	switch v := value.(type) {
	case bool:
		return "bool", true
	case float64:
		return "float", true
	case int64:
		return shapeOfText("int", strconv.FormatInt(v, 10))
	case uint64:
		return shapeOfText("uint", strconv.FormatUint(v, 10))
	case time.Time: // It travels as text, and as a date alone at a midnight, which falls on a quarter hour in any zone.
		return fmt.Sprint("time", v.IsZero(), v.Truncate(15*time.Minute).Equal(v)), true
	case string:
		return shapeOfText("text", v)
	case []byte:
		return shapeOfText("text", v)
	case json.RawMessage:
		return shapeOfText("text", v)
	}
	return "", false
}

// shapeOfText keeps the punctuation of a text that may be a number or a date, and whether each run of digits is longer than a date.
func shapeOfText[T ~string | ~[]byte](kind string, text T) (shape string, known bool) {
	const dateDigits, safeDigits, longest = 8, 18, 80
	if len(text) > longest || strings.Trim(string(text), "0123456789+-.:/ eET") != "" {
		return kind, true
	}
	pattern := []byte(kind + ":")
	digits := 0
	for i := range len(text) {
		if c := text[i]; c < '0' || c > '9' {
			digits = 0
			pattern = append(pattern, c)
			continue
		}
		digits++
		switch digits {
		case 1, dateDigits + 1:
			pattern = append(pattern, '9')
		case safeDigits + 1: // Whether it fits an integer depends on its value, unless it is one.
			if kind != "int" {
				return "", false
			}
		}
	}
	return string(pattern), true
}

package sqlconn

import (
	"context"
	"database/sql/driver"
	"slices"
	"strings"
)

// The connection has multiStatements on for the driver's batches. The methods in this file send an application's
// text as a connection without it would: the server runs one statement, or reports a syntax error and runs nothing.
//
// A call with no semicolon in its text or arguments cannot be two statements, and goes to the plain driver untouched.
// Of any other call the final bytes are made here, and sent only if every reading of them finds one statement,
// or if the server has agreed to prepare them, which it does for one statement only.

// packetHeader is what go-sql-driver/mysql adds to a text when it checks its size.
const packetHeader = 4

// ExecOne is ExecContext for a text that must be one statement.
func (c *Conn) ExecOne(ctx context.Context, query string, args []driver.NamedValue) (driver.Result, error) {
	if !mayStackWith(query, args) {
		return c.ExecContext(ctx, query, args)
	}
	text, certain, err := c.finalText(ctx, query, args)
	if err != nil {
		return nil, err
	}
	if certain {
		return c.ExecContext(ctx, text, nil)
	}
	stmt, err := c.prepareOne(ctx, text)
	if IsError(err, ErrTooManyPrepared) {
		text, err = c.onlyStatement(ctx, text, err)
	}
	if err != nil {
		return nil, err
	}
	if stmt != nil && stmt.NumInput() == 0 && mayEndInComment(text) {
		// As text, the comment would run as an empty statement, whose result would replace the real one.
		defer func() { _ = stmt.Close() }()
		return stmt.ExecContext(ctx, nil)
	}
	if err := closeIfAny(stmt); err != nil {
		return nil, err
	}
	return c.ExecContext(ctx, text, nil)
}

// QueryOne is QueryContext for a text that must be one statement.
func (c *Conn) QueryOne(ctx context.Context, query string, args []driver.NamedValue) (driver.Rows, error) {
	if !mayStackWith(query, args) {
		return c.QueryContext(ctx, query, args)
	}
	text, certain, err := c.finalText(ctx, query, args)
	if err == nil && !certain {
		err = c.CheckSyntax(ctx, text)
	}
	if IsError(err, ErrTooManyPrepared) {
		text, err = c.onlyStatement(ctx, text, err)
	}
	if err != nil {
		return nil, err
	}
	return c.QueryContext(ctx, text, nil)
}

// onlyStatement reads a text by the session's settings, when the server has no prepared statement to spare for
// the question. It returns the text's one statement, or else the error that kept the server from answering.
func (c *Conn) onlyStatement(ctx context.Context, text string, unprepared error) (string, error) {
	session, err := c.Session(ctx)
	if err != nil {
		return "", err
	}
	end, kind := findBoundary(text, session)
	if kind == doubtful {
		return "", unprepared
	}
	return text[:end], nil
}

// CheckSyntax returns the error that the server finds in a text without running it. Several statements are a syntax error.
func (c *Conn) CheckSyntax(ctx context.Context, sql string) error {
	stmt, err := c.prepareOne(ctx, sql)
	if err != nil {
		return err
	}
	return closeIfAny(stmt)
}

// prepareOne succeeds if the server reads a text as one statement. The result is nil for one that it cannot prepare.
func (c *Conn) prepareOne(ctx context.Context, text string) (Stmt, error) {
	stmt, err := c.PrepareStmt(ctx, text)
	if !IsError(err, ErrNotPreparable, ErrTooManyMarkers) {
		return stmt, err
	}
	if !MayStack(text) {
		return nil, nil //nolint:nilnil // see above
	}
	// These errors prove one statement only if the server parsed to the end first. It then notices what is added there.
	stmt, withTail := c.PrepareStmt(ctx, text+"\n;)")
	if IsError(withTail, ErrSyntax) {
		return nil, nil //nolint:nilnil // see above
	}
	_ = closeIfAny(stmt)
	return nil, err
}

func closeIfAny(stmt Stmt) error {
	if stmt == nil {
		return nil
	}
	return stmt.Close()
}

func mayStackWith(query string, args []driver.NamedValue) bool {
	return MayStack(query) || anyHolds(args, ';')
}

func anyHolds(args []driver.NamedValue, c byte) bool {
	return slices.ContainsFunc(args, func(arg driver.NamedValue) bool { return holds(arg.Value, c) })
}

func mayEndInComment(text string) bool {
	for _, after := range strings.Split(text, ";")[1:] {
		after = strings.TrimLeft(after, blanks)
		if strings.HasPrefix(after, "--") || strings.HasPrefix(after, "#") || strings.HasPrefix(after, "/*") {
			return true
		}
	}
	return false
}

// finalText returns the bytes to send for a call, and whether they are certain to be one statement.
// Like the plain driver, it returns driver.ErrSkip if the arguments have to be bound.
func (c *Conn) finalText(ctx context.Context, query string, args []driver.NamedValue) (text string, certain bool, err error) {
	text = query
	if len(args) > 0 {
		text, err = c.interpolate(ctx, query, args)
		if err != nil {
			return "", false, err
		}
	}
	end, kind := findBoundary(text, nil)
	return text[:end], kind != doubtful, nil
}

func (c *Conn) interpolate(ctx context.Context, query string, args []driver.NamedValue) (string, error) {
	named := slices.ContainsFunc(args, func(arg driver.NamedValue) bool { return arg.Name != "" })
	if named || !c.config.InterpolateParams {
		return "", driver.ErrSkip
	}
	markers, sure := findMarkers(query, c.session)
	if !sure || anyHolds(args, '\\') {
		session, err := c.Session(ctx)
		if err != nil {
			return "", err
		}
		markers, sure = findMarkers(query, session)
	}
	if !sure || len(markers) != len(args) {
		return "", driver.ErrSkip
	}
	q := Query{SQL: []byte(query), Exact: true, args: args, markers: markers}
	text, ok := c.appendText(nil, &q)
	if !ok || c.config.MaxAllowedPacket > 0 && len(text)+packetHeader > c.config.MaxAllowedPacket {
		return "", driver.ErrSkip
	}
	return string(text), nil
}

// findMarkers returns the offsets of the question marks outside quotes and comments, if it is certain where those are.
func findMarkers(query string, session *Session) (markers []int, sure bool) {
	for at := 0; at < len(query); {
		length, class := nextPiece(query, at, session)
		if class == unclear {
			return nil, false
		}
		if query[at] == '?' {
			markers = append(markers, at)
		}
		at += length
	}
	return markers, true
}

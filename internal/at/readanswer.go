package at

import (
	"cmp"
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/seatamysql/seatamysql/internal/at/capture"
	"github.com/seatamysql/seatamysql/internal/at/overlay"
	"github.com/seatamysql/seatamysql/internal/at/undecided"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// answer runs the application's query, or its rewrite if that is not nil. The statement last, if any, follows
// the last row; after an error it has not run.
func (r *read) answer(ctx context.Context, rewrite *overlay.Rewrite, last string) (*outcome, error) {
	if rewrite == nil && r.answersAtOnce() {
		return r.answerAtOnce(ctx, last)
	}
	stream, err := r.open(ctx, rewrite)
	if err != nil {
		return nil, err
	}
	if last != "" {
		stream.Then(func() error { return r.finish(ctx, last) })
	}
	out := new(outcome)
	out.result.add(0, 0)
	switch {
	case !r.call.wantsRows:
		return out, stream.Close()
	case r.buffers:
		return out, out.rows.Drain(stream)
	}
	out.stream = stream
	return out, nil
}

func (r *read) answersAtOnce() bool { return r.call.stmt == nil && r.ByKey() }

// answerAtOnce buffers a small result, which lets the query be kept prepared, or share a round trip with last.
func (r *read) answerAtOnce(ctx context.Context, last string) (*outcome, error) {
	out := new(outcome)
	out.result.add(0, 0)
	queries := []*sqlconn.Query{unchanged(&capture.Request{Plan: r.Plan, Args: r.Args, Prepared: r.call.bind, Session: r.session})}
	queries[0].Buffer = &out.rows
	if last != "" {
		queries = append(queries, sqlconn.Text(last))
	}
	return out, r.db.Run(ctx, queries...)
}

// fitsOneTrip reports whether the read can travel as text between other statements, and be discarded if need be.
func (r *read) fitsOneTrip() bool {
	return r.resource.config.MultiStatements && r.ByKey() && r.isRepeatable() && (r.SameAsText() || !r.call.bind && r.call.stmt == nil)
}

// answerInOneTrip sends the whole of a read by key at once, from BEGIN to COMMIT, and finds out afterwards
// whether it had anything to hide. If so, or if anything fails, the next attempt goes step by step.
func (r *read) answerInOneTrip(ctx context.Context, snapshot *undecided.Snapshot) (*outcome, error) {
	out := new(outcome)
	out.result.add(0, 0)
	query := (&capture.Request{Plan: r.Plan, Args: r.Args, Session: r.session}).Statement()
	query.Exact, query.Buffer = !r.call.bind, &out.rows
	err := snapshot.ListBefore(ctx, query, sqlconn.Text(commitOnly))
	if err == nil {
		_, err = snapshot.Hidden(ctx, r)
	}
	err = cmp.Or(r.db.Run(ctx), err)
	switch {
	case err == nil:
		return out, nil
	case !r.db.Stale(err) && sqlconn.IsError(err), errors.Is(err, undecided.ErrGone), errors.Is(err, undecided.ErrTooMany):
		return nil, undecided.ErrNeedsCut
	}
	return nil, err
}

// finish runs a statement that the connection is of no use without.
func (r *read) finish(ctx context.Context, statement string) error {
	err := r.abort(ctx, statement)
	if err != nil {
		_ = r.db.Close()
	}
	return err
}

func (r *read) open(ctx context.Context, rewrite *overlay.Rewrite) (*sqlconn.Stream, error) {
	switch {
	case rewrite != nil:
		return r.openRewritten(ctx, rewrite)
	case r.call.stmt != nil:
		return sqlconn.NewStream(r.call.stmt.Stmt.QueryContext(ctx, r.Args))
	}
	return r.send(ctx, overlay.Text{SQL: []byte(r.Plan.Of(r.Plan.Outer)), Args: r.Args})
}

// send uses the protocol that the plain driver would, since the Go types of the values depend on it.
func (r *read) send(ctx context.Context, text overlay.Text) (*sqlconn.Stream, error) {
	if !r.call.bind {
		rows, err := r.db.QueryOne(ctx, string(text.SQL), text.Args)
		if !errors.Is(err, driver.ErrSkip) {
			return sqlconn.NewStream(rows, err)
		}
	}
	stmt, err := r.db.PrepareStmt(ctx, string(text.SQL))
	if err != nil {
		return nil, err
	}
	stream, err := sqlconn.NewStream(stmt.QueryContext(ctx, text.Args))
	if err != nil {
		_ = stmt.Close()
		return nil, err
	}
	stream.Then(stmt.Close)
	return stream, nil
}

func (r *read) openRewritten(ctx context.Context, rewrite *overlay.Rewrite) (*sqlconn.Stream, error) {
	var shape sqlconn.Buffer
	stream, err := r.send(ctx, rewrite.Shape)
	if err == nil {
		err = shape.Drain(stream)
	}
	if err != nil {
		return nil, err
	}
	const notGrouped, notAggregated, notSelected = 1055, 1140, 3065
	stream, err = r.send(ctx, rewrite.Query)
	if sqlconn.IsError(err, notGrouped, notAggregated, notSelected) {
		stream, err = r.sendWithLooseGroups(ctx, rewrite.Query)
	}
	if err != nil {
		return nil, fmt.Errorf("seata: running the read without the undecided changes: %w", err)
	}
	return stream, stream.DescribeAs(&shape)
}

// sendWithLooseGroups lifts ONLY_FULL_GROUP_BY for one query. The original has passed that check, with
// the help of a key on which its columns depend; the server cannot see that a union still has that key.
func (r *read) sendWithLooseGroups(ctx context.Context, text overlay.Text) (*sqlconn.Stream, error) {
	loose := slices.DeleteFunc(strings.Split(r.session.SQLMode, ","), func(flag string) bool { return flag == "ONLY_FULL_GROUP_BY" || flag == "ANSI" })
	restore := func() error { return r.finish(ctx, "SET sql_mode="+rowimage.String(r.session.SQLMode)) }
	if err := r.db.Exec(ctx, "SET sql_mode="+rowimage.String(strings.Join(loose, ","))); err != nil {
		return nil, err
	}
	stream, err := r.send(ctx, text)
	if err != nil {
		_ = restore()
		return nil, err
	}
	stream.Then(restore)
	return stream, nil
}

package suite

import (
	"context"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
	"github.com/seatamysql/seatamysql/observe"
	"github.com/seatamysql/seatamysql/saga"
	"github.com/seatamysql/seatamysql/tcclient"
	"github.com/seatamysql/seatamysql/test/interop/apache"
	"github.com/seatamysql/seatamysql/tm"
)

const (
	createSteps = "CREATE TABLE step (id SERIAL, name TEXT)"
	undoneSteps = "SELECT SUBSTRING(name, 6) FROM step WHERE name LIKE 'undo %' ORDER BY id"
)

// agency is a Go process with a step that has a fence and one that has none. They note their calls in the
// table "step", and leave a result unless their parameter starts with "bare".
type agency struct {
	tc               *tcclient.Client
	fenced, unfenced *saga.Step[string]
}

func (s *stage) sagaDatabase(t *testing.T) *mysqltest.Database {
	d := s.database(t, createAccounts, fillAccounts, createSteps)
	require.NoError(t, saga.Migrate(t.Context(), d.Plain))
	return d
}

func (s *stage) startAgency(t *testing.T, d *mysqltest.Database, options ...tcclient.Option) *agency {
	note := func(ctx context.Context, b saga.Branch, call string) error {
		exec := d.Plain.ExecContext
		if b.Tx != nil {
			exec = b.Tx.ExecContext
		}
		_, err := exec(ctx, "INSERT INTO step (name) VALUES (?)", call)
		return err
	}
	steps := saga.Steps[string]{
		Do: func(ctx context.Context, b saga.Branch, name string) error {
			if err := note(ctx, b, "do "+name); err != nil || strings.HasPrefix(name, "bare") {
				return err
			}
			return b.SetResult(ctx, "result of "+name)
		},
		Undo: func(ctx context.Context, b saga.Branch, result string) error {
			if _, err := b.Result(&result); err != nil {
				return err
			}
			return note(ctx, b, "undo "+result)
		},
	}
	var a agency
	var err error
	a.tc, err = tcclient.New(s.addr, options...)
	require.NoError(t, err)
	a.fenced, err = saga.Register(a.tc, d.Name+"-fenced", steps, saga.WithFence(d.Plain))
	require.NoError(t, err)
	a.unfenced, err = saga.Register(a.tc, d.Name, steps)
	require.NoError(t, err)
	t.Cleanup(a.stop)
	return &a
}

func (a *agency) stop() {
	_ = a.fenced.Close()
	_ = a.unfenced.Close()
	_ = a.tc.Close()
}

// book runs four steps, and returns what their compensations must note.
func (a *agency) book(ctx context.Context, t *testing.T) (undone []string) {
	require.NoError(t, a.fenced.Do(ctx, "房间 😀"))
	require.NoError(t, a.unfenced.Do(ctx, "bare taxi"))
	require.NoError(t, a.unfenced.Do(ctx, "flight"))
	require.NoError(t, a.fenced.Do(ctx, "bare dinner"))
	return []string{"bare dinner", "result of flight", "bare taxi", "result of 房间 😀"}
}

// runSagaTests tries Go's steps on one of Apache's servers, which by itself would undo the oldest first.
func (s *stage) runSagaTests(t *testing.T) {
	t.Run("beside AT", func(t *testing.T) { bothWays(t, s.testSagaBesideAT) })
	t.Run("death while steps are reordered", s.testDeathWhileReordering)
	t.Run("concurrent steps", s.testConcurrentSteps)
	t.Run("too large", s.testLargeSteps)
}

func (s *stage) testSagaBesideAT(t *testing.T, commit bool) {
	d := s.sagaDatabase(t)
	db := s.open(t, d, "")
	ctx, global := s.begin(t)
	exec(ctx, t, db, debit)
	undone := s.startAgency(t, d).book(ctx, t)
	exec(ctx, t, db, credit)
	end(ctx, t, global, commit)
	requireTransfer(t, d, commit)
	status := "3"
	if commit {
		undone, status = nil, "2"
	}
	await(t, d, "SELECT status FROM tcc_fence_log", status, status)
	await(t, d, undoneSteps, undone...)
}

// The third step registers six branches: its own and two copies, and three more copies for its result.
func (s *stage) testDeathWhileReordering(t *testing.T) {
	for last := 1; last <= 6; last++ {
		d := s.sagaDatabase(t)
		ctx, global := s.begin(t)
		var dying *agency
		left := -1
		dying = s.startAgency(t, d, tcclient.WithObserver(func(ctx context.Context, e observe.Event) (context.Context, func(error)) {
			if e.Op != observe.Branch {
				return ctx, nil
			}
			return ctx, func(error) {
				left--
				if left == 0 {
					dying.stop()
				}
			}
		}))
		require.NoError(t, dying.fenced.Do(ctx, "first"))
		require.NoError(t, dying.fenced.Do(ctx, "second"))
		left = last
		require.Error(t, dying.fenced.Do(ctx, "third"))

		heir := s.startAgency(t, d)
		heir.awaitServing(t, s)
		end(ctx, t, global, false)
		await(t, d, undoneSteps, "result of second", "result of first")
		heir.stop()
	}
}

// awaitServing spares the test the server's pause before a retry.
func (a *agency) awaitServing(t *testing.T, s *stage) {
	ctx, global := s.begin(t)
	require.NoError(t, a.fenced.Do(ctx, "bare probe"))
	end(ctx, t, global, true)
}

func (s *stage) testConcurrentSteps(t *testing.T) {
	d := s.sagaDatabase(t)
	a := s.startAgency(t, d)
	ctx, global := s.begin(t)
	require.NoError(t, a.unfenced.Do(ctx, "first"))
	var all sync.WaitGroup
	for range 3 {
		all.Go(func() { assert.NoError(t, a.unfenced.Do(ctx, "any")) })
	}
	all.Wait()
	end(ctx, t, global, false)
	await(t, d, undoneSteps, "result of any", "result of any", "result of any", "result of first")
}

func (s *stage) testLargeSteps(t *testing.T) {
	d := s.sagaDatabase(t)
	a := s.startAgency(t, d)
	ctx, global := s.begin(t)
	require.NoError(t, a.fenced.Do(ctx, "first"))
	require.ErrorContains(t, a.fenced.Do(ctx, strings.Repeat("x", 2000)), "Apache Seata stores 2000")
	require.ErrorContains(t, a.fenced.Do(ctx, strings.Repeat("x", 1000)), "the result")
	require.NoError(t, a.fenced.Do(ctx, "second"))
	end(ctx, t, global, false)
	await(t, d, undoneSteps, "result of second", "result of first")
}

// The file store would forget a result that had only been reported.
func (s *stage) testSagaAfterARestart(t *testing.T, server *apache.Server) {
	d := s.sagaDatabase(t)
	ctx, global := s.begin(t)
	first := s.startAgency(t, d)
	undone := first.book(ctx, t)
	first.stop()
	require.NoError(t, server.Restart(t.Context()))
	s.startAgency(t, d)
	end(ctx, t, global, false)
	await(t, d, undoneSteps, undone...)
}

func (j *mixed) endInJava(t *testing.T, xid string, commit bool) {
	finish, want := j.peer.Rollback, "Rollbacked"
	if commit {
		finish, want = j.peer.Commit, "Committed"
	}
	status, err := finish(t.Context(), xid)
	require.NoError(t, err)
	require.Equal(t, want, status)
}

func (j *mixed) testGoStepsInJavasTransaction(t *testing.T, commit bool) {
	d := j.sagaDatabase(t)
	xid, err := j.peer.Begin(t.Context(), "trip", 5*patience)
	require.NoError(t, err)
	undone := j.startAgency(t, d).book(tm.WithXID(t.Context(), xid), t)
	j.endInJava(t, xid, commit)
	if commit {
		undone = nil
	}
	await(t, d, undoneSteps, undone...)
}

// Apache's server 2.0.0 lacks this kind of branch, so it is tried on ours only.
func (j *mixed) testJavasStepsBetweenGos(t *testing.T, commit bool) {
	d := j.sagaDatabase(t)
	a := j.startAgency(t, d)
	ctx, global := j.begin(t)
	require.NoError(t, j.peer.Book(ctx, tm.XID(ctx), d.DSN(""), "java 1"))
	require.NoError(t, a.fenced.Do(ctx, "go"))
	require.NoError(t, j.peer.Book(ctx, tm.XID(ctx), d.DSN(""), "java 2"))
	end(ctx, t, global, commit)
	want := []string{"do java 1", "do go", "do java 2"}
	if !commit {
		want = append(want, "undo result of java 2", "undo result of go", "undo result of java 1")
	}
	assert.Equal(t, want, d.Column("SELECT name FROM step ORDER BY id"))
}

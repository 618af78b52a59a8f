package driver_test

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"os"
	osexec "os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/seatamysql/seatamysql/coordinator"
	"github.com/seatamysql/seatamysql/internal/testkit/child"
	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
	"github.com/seatamysql/seatamysql/lock"
	"github.com/seatamysql/seatamysql/tm"
)

// roleVariable makes the test binary play a process that a test can kill.
const roleVariable = "SEATA_TEST_ROLE"

func TestMain(m *testing.M) {
	role := os.Getenv(roleVariable)
	if role == "" {
		goleak.VerifyTestMain(m)
	}
	if err := play(role, os.Args[1], os.Args[2]); err != nil {
		fmt.Println(err)
		os.Exit(1)
	}
	fmt.Println("playing")
	select {}
}

func play(role, first, second string) error {
	if role == "coordinator" {
		_, err := coordinator.Start(coordinator.Config{Listen: first, Dir: second})
		return err
	}
	db, err := sql.Open("seata-mysql", first)
	if err != nil {
		return err
	}
	return exec(tm.WithXID(context.Background(), second), db, withdraw)
}

func spawn(t *testing.T, role, first, second string) *child.Process {
	t.Helper()
	cmd := osexec.Command(os.Args[0], first, second)
	cmd.Env = append(os.Environ(), roleVariable+"="+role)
	process, err := child.Start(cmd, filepath.Join(t.TempDir(), "log"))
	require.NoError(t, err)
	t.Cleanup(process.Kill)
	require.NoError(t, process.Await(t.Context(), func() error {
		return either(strings.Contains(process.LogTail(), "playing"), nil, errors.New("not yet"))
	}))
	return process
}

func TestAKilledCoordinatorFinishesAfterItsRestart(t *testing.T) {
	bothEnds(t, func(t *testing.T, commit bool) {
		w, data := newWorld(t), t.TempDir()
		require.NoError(t, w.server.Close())
		process := spawn(t, "coordinator", w.addr, data)
		w.tc = w.dial(w.addr)
		open := w.undecided("UPDATE a SET m = 0 WHERE id = 2")

		// With its database out of reach, the branch gets no further than the decision.
		link, through := w.relayDatabase()
		ctx, decided := w.begin()
		execAll(ctx, t, w.open("", through), withdraw)
		require.NoError(t, w.db.Close())
		link.Hang()
		ended := make(chan error, 1)
		go func() { ended <- either(commit, decided.Commit, decided.Rollback)(t.Context()) }()
		w.await("phase two to start", func() bool { return link.Connections() > 2 })
		process.Kill()
		link.Cut()
		assert.Equal(t, "2", w.undoRows())

		spawn(t, "coordinator", w.addr, data)
		link.Resume()
		require.NoError(t, <-ended)
		w.await("the decided branch to finish", func() bool { return w.undoRows() == "1" })
		assert.Equal(t, either(commit, "900", "1000"), w.balance(1))
		require.ErrorIs(t, exec(lock.Require(t.Context()), w.open("seataLockWait=0s"), "DELETE FROM a WHERE id = 2"), lock.ErrConflict)
		w.end(open, false)
		assert.Equal(t, "1000", w.balance(2))
	})
}

func TestAnotherInstanceFinishesAKilledOnesBranch(t *testing.T) {
	bothEnds(t, func(t *testing.T, commit bool) {
		w := newWorld(t)
		ctx, global := w.begin()
		spawn(t, "application", w.dsn(""), tm.XID(ctx)).Kill()
		assert.Equal(t, "900", w.balance(1))
		ended := make(chan error, 1)
		go func() { ended <- either(commit, global.Commit, global.Rollback)(t.Context()) }()

		require.NoError(t, w.db.Ping())
		require.NoError(t, <-ended)
		w.settled()
		assert.Equal(t, either(commit, "900", "1000"), w.balance(1))
	})
}

func TestPhaseTwoWaitsForAKilledDatabase(t *testing.T) {
	server := mysqltest.OwnServer(t, mysqltest.Options{})
	w := worldOn(t, server.New(t, accounts, funds))
	kept := w.undecided("UPDATE a SET m = 0 WHERE id = 2")
	ctx, dropped := w.begin(tm.WithEndTimeout(5 * time.Minute))
	execAll(ctx, t, w.db, withdraw)
	tx := beginTx(ctx, t, w.db)
	execAll(ctx, t, tx, "DELETE FROM a WHERE id = 3")

	server.Kill()
	require.Error(t, tx.Commit())
	w.end(kept, true)
	ended := make(chan error, 1)
	go func() { ended <- dropped.Rollback(t.Context()) }()
	w.await("the rollback to fail once", func() bool { return w.stats().Retries > 0 })
	require.NoError(t, server.Restart(t.Context()))
	require.NoError(t, <-ended)
	w.settled()
	assert.Equal(t, []string{"1000", "0", "1000", "1000", "1000"}, w.Column("SELECT m FROM a ORDER BY id"))
}

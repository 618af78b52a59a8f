package main

import (
	"bufio"
	"bytes"
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/driver"
	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
	"github.com/seatamysql/seatamysql/internal/testkit/tcfixture"
	"github.com/seatamysql/seatamysql/tcclient"
	"github.com/seatamysql/seatamysql/tm"
)

type result struct {
	out, prompt string
	err         error
}

// seataTC runs a command, and types the input at it.
func seataTC(t *testing.T, input string, args ...string) result {
	var out, prompt bytes.Buffer
	err := run(t.Context(), args, streams{in: strings.NewReader(input), out: &out, err: &prompt})
	return result{out.String(), prompt.String(), err}
}

func decode[T any](t *testing.T, r result) (value T) {
	t.Helper()
	require.NoError(t, r.err)
	require.NoError(t, json.Unmarshal([]byte(r.out), &value), r.out)
	return value
}

// shop is seata-tc serve and an application with a database of its own.
type shop struct {
	*mysqltest.Database
	t                  *testing.T
	data, console, dsn string
	db                 *sql.DB
	tc                 *tcclient.Client
}

func openShop(t *testing.T, token string) *shop {
	s := &shop{t: t, data: t.TempDir(), Database: mysqltest.New(t,
		"CREATE TABLE stock (sku INT PRIMARY KEY, n INT NOT NULL, label VARCHAR(100))",
		"CREATE TABLE orders (id INT PRIMARY KEY, sku INT NOT NULL)",
		"INSERT INTO stock VALUES (7, 10, 'kettle'), (8, 10, 'teapot'), (9, 10, 'cup')")}
	addr := s.serve(token)
	s.dsn = s.DSN("seataTC=" + addr + "&seataToken=" + token + "&seataLockWait=1m&seataResource=mysql:%2F%2Fdb:3306%2Fshop")
	require.NoError(t, seataTC(t, "", "migrate", s.dsn).err)
	connector, err := driver.NewConnector(s.dsn, driver.WithCoordinator(tcclient.WithApplication("shop")))
	require.NoError(t, err)
	s.db = sql.OpenDB(connector)
	t.Cleanup(func() { _ = s.db.Close() })
	s.tc, err = tcclient.Dial(t.Context(), addr, tcclient.WithToken(token), tcclient.WithApplication("storefront"))
	require.NoError(t, err)
	t.Cleanup(func() { _ = s.tc.Close() })
	return s
}

// serve learns both addresses from the log, and returns the clients'.
func (s *shop) serve(token string) string {
	logs, logger := io.Pipe()
	ctx, stop := context.WithCancel(context.Background())
	stopped := make(chan error, 1)
	go func() {
		defer logger.Close()
		stopped <- run(ctx, []string{"serve", "--json", "--data", s.data, "--listen=127.0.0.1:0", "--admin=127.0.0.1:0", "--token=" + token}, streams{err: logger})
	}()
	s.t.Cleanup(func() {
		stop()
		assert.NoError(s.t, <-stopped)
	})
	var line struct{ URL, Addr string }
	for lines := bufio.NewScanner(logs); line.Addr == "" && lines.Scan(); {
		require.NoError(s.t, json.Unmarshal(lines.Bytes(), &line))
	}
	go func() { _, _ = io.Copy(io.Discard, logs) }()
	s.console = line.URL
	require.NotEmpty(s.t, line.Addr)
	return line.Addr
}

// ask runs a command against the shop's coordinator.
func (s *shop) ask(input string, args ...string) result {
	return seataTC(s.t, input, append(args, "--admin", s.console)...)
}

func (s *shop) write(ctx context.Context, statements ...string) {
	for _, statement := range statements {
		_, err := s.db.ExecContext(ctx, statement)
		require.NoError(s.t, err)
	}
}

// jam runs a transaction with a branch for each statement, whose rollback an outside write then blocks.
func (s *shop) jam(name, outside string, statements ...string) (xid string) {
	err := tm.Run(s.t.Context(), s.tc, name, func(ctx context.Context) error {
		xid = tm.XID(ctx)
		s.write(ctx, statements...)
		s.Exec(outside)
		return errors.New("the card was declined")
	})
	require.ErrorIs(s.t, err, tm.ErrRollbackFailed)
	return xid
}

// queue begins a transaction whose statement has to wait for a lock. The channel gets its result.
func (s *shop) queue(name, statement string) (string, <-chan error) {
	ctx, tx, err := tm.Begin(s.t.Context(), s.tc, name, tm.WithTimeout(5*time.Minute))
	require.NoError(s.t, err)
	done := make(chan error, 1)
	go func() {
		_, err := s.db.ExecContext(ctx, statement)
		done <- errors.Join(err, tx.Commit(ctx))
	}()
	return tm.XID(ctx), done
}

func (s *shop) stock() []string { return s.Column("SELECT n FROM stock ORDER BY sku") }

// audit returns the event, action, operator, note and state of each line.
func (s *shop) audit() (lines []string) {
	text, err := os.ReadFile(filepath.Join(s.data, "audit.jsonl"))
	if !errors.Is(err, os.ErrNotExist) {
		require.NoError(s.t, err)
	}
	for raw := range bytes.Lines(text) {
		var line struct{ Event, Action, Operator, Note, State string }
		require.NoError(s.t, json.Unmarshal(raw, &line))
		lines = append(lines, strings.Join([]string{line.Event, line.Action, line.Operator, line.Note, line.State}, "|"))
	}
	return lines
}

func (s *shop) requireNothingLeft(flags ...string) {
	s.t.Helper()
	require.EventuallyWithT(s.t, func(c *assert.CollectT) {
		assert.Equal(c, "No transaction is unfinished.\n", s.ask("", append([]string{"list"}, flags...)...).out)
		assert.Equal(c, "No row is locked.\n", s.ask("", append([]string{"locks"}, flags...)...).out)
		assert.Empty(c, s.Column("SELECT xid FROM undo_log WHERE log_status < 2"))
	}, tcfixture.Patience, 20*time.Millisecond)
}

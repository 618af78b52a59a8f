package main

import (
	"strings"
	"testing"
	"time"
	"unicode"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/coordinator"
	"github.com/seatamysql/seatamysql/internal/tc/admin"
	"github.com/seatamysql/seatamysql/internal/tc/server"
	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
	"github.com/seatamysql/seatamysql/internal/testkit/tcfixture"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
)

func TestClientsTextCannotSteerTheTerminal(t *testing.T) {
	t.Parallel()
	const text, spelled = "é\x1b[2J\n\t\x7f\u009b\u202e\U000e0001", `é\x1b[2J\n\t\x7f\u009b\u202e\U000e0001`
	server, err := coordinator.Start(coordinator.Config{Dir: t.TempDir(), Listen: "127.0.0.1:0", Admin: "127.0.0.1:0"})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, server.Close()) })
	c := tcfixture.Client(t, tclink.Config{Addrs: server.Addr()})
	xid, err := c.Begin(t.Context(), "name", time.Hour)
	require.NoError(t, err)
	_, err = c.Register(t.Context(), protocol.BranchAT, tclink.Claim{XID: xid, Resource: "db", Keys: "t:" + text}, "")
	require.NoError(t, err)

	plain, encoded := seataTC(t, "", "show", xid, "--admin", server.AdminAddr()), seataTC(t, "", "locks", "--json", "--admin", server.AdminAddr())
	assert.Contains(t, plain.out, "t:"+spelled+"\n")
	assert.Equal(t, text, decode[admin.LockList](t, encoded).Locks[0].Key)
	assert.False(t, strings.ContainsFunc(plain.out+encoded.out, func(r rune) bool { return r != '\n' && !unicode.IsPrint(r) }))
}

func TestNoOutputShowsAPassword(t *testing.T) {
	t.Parallel()
	d := mysqltest.New(t)
	params := "seataTC=" + tcfixture.Server(t, server.Config{Token: "right"}).Addr() + "&seataToken=hunter2"
	_, server, _ := strings.Cut(d.DSN(params), "@")
	dsn := "nobody:hunter2@" + server
	for _, args := range [][]string{
		{"doctor", dsn}, {"doctor", dsn, "--json"}, {"migrate", dsn}, {"undo", "tc:1:1", dsn}, {"undo", dsn, "tc:1:1"},
		{dsn}, {"doctor", "extra", dsn}, {"doctor", "--dsn=" + dsn}, {"resolve", "tc:1:1", dsn}, {"list", "--limit=" + dsn},
		{"show", dsn}, {"locks", dsn}, {"list", "--admin", dsn}, {"list", "--admin", "http://me:hunter2@127.0.0.1:1"},
		{"migrate", "nobody:hunter2/shop"}, {"migrate", "nobody:hunter2"}, {"migrate", "nobody:hunter2(x)/shop"}, {"migrate", "nobody:a/hunter2@tcp(x)"},
	} {
		r := seataTC(t, "", args...)
		require.Error(t, r.err, args)
		assert.NotContains(t, r.out+r.prompt+r.err.Error(), "hunter2", args)
	}
}

func TestDoctorFailsUntilMigrateHasRun(t *testing.T) {
	d := mysqltest.New(t, "CREATE TABLE notes (body TEXT)")
	require.ErrorContains(t, seataTC(t, "", "doctor").err, "SEATA_TC_DSN")
	t.Setenv("SEATA_TC_DSN", d.DSN("seataTC="+tcfixture.Server(t, server.Config{}).Addr()))
	before := seataTC(t, "", "doctor")
	require.Error(t, before.err)
	assert.Regexp(t, `fail +undo_log .*seata-tc migrate DSN`, before.out)

	for range 2 {
		require.NoError(t, seataTC(t, "", "migrate").err)
	}
	assert.Equal(t, []string{"notes", "tcc_fence_log", "undo_log"}, d.Column("SHOW TABLES"))
	after := seataTC(t, "", "doctor")
	require.NoError(t, after.err, after.out)
	assert.Regexp(t, "warn +table .*`notes` has no primary key.*; add one", after.out)
}

func TestTheClientsPortIsToldFromTheAdminAddress(t *testing.T) {
	t.Parallel()
	require.ErrorContains(t, seataTC(t, "", "list", "--admin", tcfixture.Server(t, server.Config{}).Addr()).err, "not the one that clients use")
}

package main

import (
	"bufio"
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"io"
	"log/slog"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"

	"github.com/seatamysql/seatamysql/internal/tc/server"
	"github.com/seatamysql/seatamysql/internal/testkit/tcfixture"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
)

// asCommand makes the test binary act as seata-tc.
const asCommand = "SEATA_TEST_AS_COMMAND"

func TestMain(m *testing.M) {
	if os.Getenv(asCommand) != "" {
		main()
		return
	}
	os.Exit(m.Run())
}

// serveProcess runs seata-tc serve with settings from the environment, and returns its address.
func serveProcess(t *testing.T, env ...string) (*exec.Cmd, string) {
	cmd := exec.CommandContext(t.Context(), os.Args[0], "serve", "--listen", "127.0.0.1:0", "--admin", "off")
	cmd.Env = append([]string{asCommand + "=1"}, env...)
	logs, err := cmd.StderrPipe()
	require.NoError(t, err)
	require.NoError(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() })
	serving := regexp.MustCompile(`msg=serving addr=(\S+)`)
	for lines := bufio.NewScanner(logs); lines.Scan(); {
		if match := serving.FindStringSubmatch(lines.Text()); match != nil {
			return cmd, match[1]
		}
		t.Log(lines.Text())
	}
	require.FailNow(t, "seata-tc ended before it served")
	return nil, ""
}

func TestAKilledCoordinatorFinishesItsWork(t *testing.T) {
	ctx, data := t.Context(), "SEATA_TC_DATA="+t.TempDir()
	process, addr := serveProcess(t, data)
	c := tcfixture.Client(t, tclink.Config{Addrs: addr})
	xids := map[string]string{}
	for _, key := range []string{"t:open", "t:committed"} {
		xid, err := c.Begin(ctx, "test", time.Hour)
		require.NoError(t, err)
		_, err = c.Register(ctx, protocol.BranchAT, tclink.Claim{XID: xid, Resource: "db", Keys: key}, "")
		require.NoError(t, err)
		xids[key] = xid
	}
	_, _, err := c.End(ctx, protocol.GlobalCommit, xids["t:committed"], 0)
	require.NoError(t, err)
	require.NoError(t, process.Process.Kill())
	require.Error(t, process.Wait())

	process, addr = serveProcess(t, data)
	c = tcfixture.Client(t, tclink.Config{Addrs: addr})
	require.ErrorIs(t, c.Check(ctx, tclink.Claim{Resource: "db", Keys: "t:open"}), tclink.ErrConflict)
	delivered := make(chan string, 1)
	c.Serve("db", protocol.BranchAT, tcfixture.Handler(func(rollback bool, b tclink.Branch) error {
		assert.False(t, rollback)
		delivered <- b.XID
		return nil
	}))
	assert.Equal(t, xids["t:committed"], <-delivered)

	require.NoError(t, process.Process.Signal(syscall.SIGTERM))
	require.NoError(t, process.Wait(), "SIGTERM stops it cleanly")
}

func TestServeWithMutualTLSAndAToken(t *testing.T) {
	certificate, trusted := tcfixture.Certificate(t)
	key, err := x509.MarshalPKCS8PrivateKey(certificate.PrivateKey)
	require.NoError(t, err)
	file := filepath.Join(t.TempDir(), "tls.pem")
	require.NoError(t, os.WriteFile(file, append(
		pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate.Certificate[0]}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...), 0o600))
	_, addr := serveProcess(t, "SEATA_TC_DATA="+t.TempDir(), "SEATA_TC_TOKEN=secret",
		"SEATA_TC_TLS_CERT="+file, "SEATA_TC_TLS_KEY="+file, "SEATA_TC_TLS_CLIENT_CA="+file)

	ready := func(token string, certificates ...tls.Certificate) error {
		config := &tls.Config{RootCAs: trusted, Certificates: certificates}
		return tcfixture.Client(t, tclink.Config{Addrs: addr, Token: token, TLS: config}).Ready(t.Context())
	}
	require.NoError(t, ready("secret", certificate))
	require.Error(t, ready("secret"))
	require.ErrorIs(t, ready("wrong", certificate), tclink.ErrRefused)
}

func TestPEMFilesMayHaveByteOrderMarks(t *testing.T) {
	const block = "-----BEGIN X-----\r\n"
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(block + block)
	require.NoError(t, err)
	for _, saved := range []string{block + block, "\ufeff" + block + "\ufeff" + block, utf16} {
		file := filepath.Join(t.TempDir(), "tls.pem")
		require.NoError(t, os.WriteFile(file, []byte(saved), 0o600))
		text, err := readPEM("--tls-cert", file)
		require.NoError(t, err)
		assert.Equal(t, "-----BEGIN X-----\n-----BEGIN X-----\n", string(text))
	}
}

func TestServeNamesAWrongFlag(t *testing.T) {
	data := "--data=" + t.TempDir()
	for want, args := range map[string][]string{
		"--data":           {},
		"--allow-no-token": {data, "--listen=0.0.0.0:0"},
		"missing port":     {data, "--listen=127.0.0.1"},
		"--tls-key":        {data, "--tls-cert=cert.pem"},
		"--max-":           {data, "--max-locks=0"},
		"--log-level":      {data, "--log-level=loud"},
		"ADMIN_TOKEN":      {data, "--admin=0.0.0.0:0", "--allow-no-token"},
		"admin address: a": {data, "--admin=nowhere"},
	} {
		err := run(t.Context(), append([]string{"serve", "--listen=127.0.0.1:0", "--admin=off"}, args...), streams{out: io.Discard, err: io.Discard})
		assert.ErrorContains(t, err, want)
	}
}

func TestATakenAdminPortStopsServeOnlyIfItWasChosen(t *testing.T) {
	rival, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer rival.Close()
	var logs bytes.Buffer
	running, command := tcfixture.Server(t, server.Config{}), serveCommand{Data: t.TempDir()}
	operators, err := command.startAdmin(running, rival.Addr().String(), nil, slog.New(slog.NewTextHandler(&logs, nil)))
	require.NoError(t, err)
	assert.Nil(t, operators)
	assert.Regexp(t, "WARN.*--admin.*address already in use", logs.String())

	result := seataTC(t, "", "serve", "--data", t.TempDir(), "--listen=127.0.0.1:0", "--admin", rival.Addr().String())
	require.ErrorContains(t, result.err, "address already in use")
}

func TestTheAdminTokenMayDifferFromTheClients(t *testing.T) {
	running, command := tcfixture.Server(t, server.Config{}), serveCommand{Admin: "127.0.0.1:0", Token: "clients", AdminToken: "operators"}
	operators, err := command.startAdmin(running, "", nil, slog.New(slog.DiscardHandler))
	require.NoError(t, err)
	defer operators.Close()
	t.Setenv("SEATA_TC_ADMIN", operators.Addr())
	t.Setenv("SEATA_TC_TOKEN", "clients")
	require.ErrorContains(t, seataTC(t, "", "status").err, "set SEATA_TC_ADMIN_TOKEN")
	t.Setenv("SEATA_TC_ADMIN_TOKEN", "operators")
	require.NoError(t, seataTC(t, "", "status").err)
}

func TestEveryCommandHasHelp(t *testing.T) {
	help := func(args ...string) string {
		cmd := exec.CommandContext(t.Context(), os.Args[0], args...)
		cmd.Env = []string{asCommand + "=1", "SEATA_TC_TOKEN=hunter2", "GORACE=atexit_sleep_ms=0"}
		out, err := cmd.Output()
		require.NoError(t, err)
		assert.NotContains(t, string(out), "hunter2")
		return string(out)
	}
	overview := help()
	for _, name := range strings.Fields("serve version status list show locks resolve undo doctor migrate") {
		assert.Contains(t, overview, "\n  "+name+" ")
		assert.Contains(t, help(name, "--help"), "Usage: seata-tc "+name)
	}
	for _, name := range []string{"add", "remove", "dissolve"} {
		assert.Contains(t, overview, "\n  cluster "+name+" ")
		assert.Contains(t, help("cluster", name, "--help"), "Usage: seata-tc cluster "+name)
	}
}

func TestVersion(t *testing.T) {
	var out bytes.Buffer
	require.NoError(t, run(t.Context(), []string{"version"}, streams{out: &out}))
	assert.Regexp(t, `^seata-tc \S+\n$`, out.String())
	assert.Equal(t, version(), decode[map[string]string](t, seataTC(t, "", "version", "--json"))["version"])
}

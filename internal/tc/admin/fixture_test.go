package admin

import (
	"io"
	"net/http"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/tc/server"
	"github.com/seatamysql/seatamysql/internal/testkit/tcfixture"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
)

// site is a coordinator with its admin address, and a service whose rollbacks fail until they are resolved.
type site struct {
	*Server
	t         *testing.T
	auditPath string
	link      *tclink.Client
	client    *Client
}

type conflictError struct{}

func (conflictError) Error() string { return "row 7 differs" }

func (conflictError) Unwrap() error { return tclink.ErrPermanent }

func newSite(t *testing.T, token string) *site {
	tc, dir := tcfixture.Server(t, server.Config{}), t.TempDir()
	server, err := Start(tc.Engine(), Config{Listen: "127.0.0.1:0", Dir: dir, Token: token})
	require.NoError(t, err)
	t.Cleanup(server.Close)
	s := &site{Server: server, t: t, auditPath: filepath.Join(dir, "audit.jsonl"), link: tcfixture.Client(t, tclink.Config{Addrs: tc.Addr()})}
	s.client, err = NewClient(server.Addr(), token, nil)
	require.NoError(t, err)
	s.link.Serve("db", protocol.BranchAT, tcfixture.Handler(func(rollback bool, b tclink.Branch) error {
		if rollback && b.Resolution == tclink.ResolveNone {
			return conflictError{}
		}
		return nil
	}))
	return s
}

// begin returns a transaction with one branch, which locks the keys.
func (s *site) begin(kind protocol.BranchType, resource, keys string) (xid string, branch int64) {
	xid, err := s.link.Begin(s.t.Context(), "test", time.Hour)
	require.NoError(s.t, err)
	branch, err = s.link.Register(s.t.Context(), kind, tclink.Claim{XID: xid, Resource: resource, Keys: keys}, "")
	require.NoError(s.t, err)
	return xid, branch
}

func (s *site) end(how protocol.Type, xid string, want State) {
	_, _, err := s.link.End(s.t.Context(), how, xid, 0)
	require.NoError(s.t, err)
	require.Eventually(s.t, func() bool { return s.state(xid) == want }, tcfixture.Patience, 5*time.Millisecond)
}

func (s *site) stuck(keys string) (xid string, branch int64) {
	xid, branch = s.begin(protocol.BranchAT, "db", keys)
	s.end(protocol.GlobalRollback, xid, Stuck)
	return xid, branch
}

func (s *site) state(xid string) State {
	info, _ := s.engine.Transaction(xid)
	return summaryOf(info).State
}

type response struct {
	code   int
	header http.Header
	body   string
}

// request sends JSON, unless the headers, which look like "Name: value", say otherwise.
func (s *site) request(method, path, body string, headers ...string) response {
	r, err := http.NewRequestWithContext(s.t.Context(), method, s.URL()+path, strings.NewReader(body))
	require.NoError(s.t, err)
	r.Close = true
	for _, header := range append([]string{"Content-Type: application/json"}, headers...) {
		name, value, _ := strings.Cut(header, ": ")
		r.Header.Set(name, value)
	}
	r.Host = r.Header.Get("Host")
	reply, err := http.DefaultClient.Do(r)
	require.NoError(s.t, err)
	defer reply.Body.Close()
	text, err := io.ReadAll(reply.Body)
	require.NoError(s.t, err)
	return response{reply.StatusCode, reply.Header, string(text)}
}

package admin

import (
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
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
	tc := tcfixture.Server(t, server.Config{})
	return openSite(t, tc, failingService(t, tclink.Config{Addrs: tc.Addr()}), Config{Dir: t.TempDir(), Token: token})
}

func openSite(t *testing.T, tc *server.Server, link *tclink.Client, config Config) *site {
	config.Listen = "127.0.0.1:0"
	server, err := Start(tc, config)
	require.NoError(t, err)
	t.Cleanup(server.Close)
	s := &site{Server: server, t: t, auditPath: filepath.Join(config.Dir, "audit.jsonl"), link: link}
	s.client, err = NewClient(server.Addr(), config.Token, nil)
	require.NoError(t, err)
	return s
}

func failingService(t *testing.T, config tclink.Config) *tclink.Client {
	link := tcfixture.Client(t, config)
	link.Serve("db", protocol.BranchAT, tcfixture.Handler(func(rollback bool, b tclink.Branch) error {
		if rollback && b.Resolution == tclink.ResolveNone {
			return conflictError{}
		}
		return nil
	}))
	return link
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
	info, _ := s.tc.Engine().Transaction(xid)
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

func (s *site) scrape() string {
	return s.request(http.MethodGet, "/metrics", "", "Authorization: Bearer "+s.client.token).body
}

// metric returns the value of a series, which is named without its prefix.
func (s *site) metric(series string) float64 {
	_, rest, found := strings.Cut(s.scrape(), "\nseata_tc_"+series+" ")
	require.True(s.t, found, series)
	text, _, _ := strings.Cut(rest, "\n")
	value, err := strconv.ParseFloat(text, 64)
	require.NoError(s.t, err)
	return value
}

func (s *site) requireDocumentedMetrics() {
	manual, err := os.ReadFile("../../../docs/operations.md")
	require.NoError(s.t, err)
	for _, match := range regexp.MustCompile(`# TYPE seata_tc_(\S+)`).FindAllStringSubmatch(s.scrape(), -1) {
		require.True(s.t, strings.Contains(string(manual), "`"+match[1]+"`"), "%s is not documented", match[1])
	}
}

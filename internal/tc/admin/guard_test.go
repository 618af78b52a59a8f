package admin

import (
	"crypto/tls"
	"fmt"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/tc/server"
	"github.com/seatamysql/seatamysql/internal/testkit/tcfixture"
)

func TestAllButTheHealthCheckAndTheEmptyConsoleNeedTheToken(t *testing.T) {
	s := newSite(t, "sesame")
	xid, branch := s.stuck("t:1")
	keep := fmt.Sprintf(`{"action":"keep","branch":"%d"}`, branch)
	for _, route := range []string{
		"GET /metrics", "GET /api/v1/status", "GET /api/v1/locks", "GET /api/v1/transactions",
		"GET /api/v1/transactions/" + xid, "POST /api/v1/transactions/" + xid + "/resolve",
	} {
		method, path, _ := strings.Cut(route, " ")
		for _, header := range []string{"Cookie: token=sesame", "Authorization: Bearer ", "Authorization: Bearer sesam", "Authorization: Basic sesame"} {
			assert.Equal(t, http.StatusUnauthorized, s.request(method, path+"?token=sesame", keep, header).code, route, header)
		}
		require.Equal(t, Stuck, s.state(xid))
		assert.Equal(t, http.StatusOK, s.request(method, path, keep, "Authorization: Bearer sesame", "Host: tc.example").code, route)
	}
	for _, path := range []string{"/healthz", "/readyz", "/livez"} {
		assert.Equal(t, "ok\n", s.request(http.MethodGet, path, "").body, path)
	}
	page := s.request(http.MethodGet, "/", "")
	assert.Contains(t, page.body, "<title>seata-tc</title>")
	assert.Contains(t, page.header.Get("Content-Security-Policy"), "default-src 'none'")
	assert.Equal(t, "nosniff", page.header.Get("X-Content-Type-Options"))
}

func TestOtherSitesAreKeptOut(t *testing.T) {
	s := newSite(t, "")
	xid, branch := s.stuck("t:1")
	path, keep := "/api/v1/transactions/"+xid+"/resolve", fmt.Sprintf(`{"action":"keep","branch":"%d"}`, branch)
	for header, code := range map[string]int{
		"Sec-Fetch-Site: cross-site":   http.StatusForbidden,
		"Sec-Fetch-Site: same-site":    http.StatusForbidden,
		"Origin: http://other.example": http.StatusForbidden,
		"Origin: http://127.0.0.1:1":   http.StatusForbidden,
		"Origin: null":                 http.StatusForbidden,
		"Host: other.example":          http.StatusForbidden,
		"Content-Type: text/plain":     http.StatusUnsupportedMediaType,
	} {
		reply := s.request(http.MethodPost, path, keep, header)
		assert.Equal(t, code, reply.code, header)
		assert.Empty(t, reply.header.Get("Access-Control-Allow-Origin"))
	}
	assert.Equal(t, http.StatusMethodNotAllowed, s.request(http.MethodGet, path, keep).code)
	assert.Equal(t, Stuck, s.state(xid))
	assert.NoFileExists(t, s.auditPath)

	for host, served := range map[string]bool{
		"localhost:7091": true, "LOCALHOST": true, "[::1]:7091": true, "127.0.0.2:80": true,
		"other.example:7091": false, "localhost.other.example": false, "127.0.0.1.other.example": false, "0.0.0.0:7091": false,
	} {
		assert.Equal(t, served, s.request(http.MethodGet, "/api/v1/locks", "", "Host: "+host).code == http.StatusOK, host)
	}
}

func TestBeyondLoopbackNeedsAToken(t *testing.T) {
	for _, listen := range []string{":0", "0.0.0.0:0", "[::]:0", ""} {
		_, err := Start(nil, Config{Listen: listen})
		require.ErrorIs(t, err, ErrOpenDoor, listen)
	}
	_, err := Start(nil, Config{Listen: "0.0.0.0:0", Token: "  "})
	require.ErrorContains(t, err, "token")
}

func TestAClientTakesTheAddressAsServeDoes(t *testing.T) {
	for addr, want := range map[string]string{
		"0.0.0.0:7091": "http://127.0.0.1:7091", ":7091": "http://127.0.0.1:7091", "[::1]:7091": "http://[::1]:7091",
		"https://tc.example/admin/": "https://tc.example/admin", "off": "", "ftp://tc.example": "", "http://me:secret@tc.example": "",
	} {
		if client, err := NewClient(addr, "", nil); want == "" {
			require.ErrorContains(t, err, "must be host:port", addr)
		} else {
			require.NoError(t, err, addr)
			assert.Equal(t, want, client.base)
		}
	}
}

func TestTLS(t *testing.T) {
	certificate, trusted := tcfixture.Certificate(t)
	tc := tcfixture.Server(t, server.Config{})
	config := Config{Listen: "127.0.0.1:0", Token: "sesame", TLS: &tls.Config{
		Certificates: []tls.Certificate{certificate}, ClientAuth: tls.RequireAndVerifyClientCert,
	}}
	status := func(addr string, config *tls.Config) error {
		client, err := NewClient(addr, "sesame", config)
		require.NoError(t, err)
		_, err = client.Status(t.Context())
		return err
	}
	local, err := Start(tc, config)
	require.NoError(t, err)
	defer local.Close()
	require.NoError(t, status(local.Addr(), nil), "loopback stays plain")

	listener, err := net.Listen("tcp", config.Listen) // in place of one beyond loopback
	require.NoError(t, err)
	remote := serve(tc, listener, config)
	defer remote.Close()
	require.NoError(t, status(remote.Addr(), &tls.Config{RootCAs: trusted}))
	require.ErrorContains(t, status(remote.URL(), nil), "certificate")
	require.ErrorContains(t, status(remote.Addr(), nil), "needs https")
}

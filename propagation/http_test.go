package propagation_test

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/propagation"
	"github.com/seatamysql/seatamysql/tm"
)

const (
	xid      = "127.0.0.1:8091:42"
	otherXID = "127.0.0.1:8091:43"
)

// arrival is what a server is sent, and the xid that its handler must see.
type arrival struct {
	values   []string
	want     string
	rejected bool
}

func arrivals() map[string]arrival {
	return map[string]arrival{
		"none":          {},
		"empty":         {values: []string{""}},
		"one":           {values: []string{xid}, want: xid},
		"repeated":      {values: []string{xid, xid}, want: xid},
		"two":           {values: []string{xid, otherXID}, rejected: true},
		"empty and one": {values: []string{"", xid}, rejected: true},
		"list":          {values: []string{xid + "," + otherXID}, rejected: true},
		"no number":     {values: []string{"127.0.0.1:8091"}, rejected: true},
		"markup":        {values: []string{"<b>'x':1:1"}, rejected: true},
		"too long":      {values: []string{strings.Repeat("a", 200) + ":1:1"}, rejected: true},
	}
}

func echoServer(t *testing.T) *httptest.Server {
	server := httptest.NewServer(propagation.Middleware(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.WriteString(w, describe(r.Context())+" other="+r.Header.Get("Other"))
	})))
	t.Cleanup(server.Close)
	return server
}

func send(t *testing.T, client *http.Client, r *http.Request) (int, string) {
	response, err := client.Do(r)
	require.NoError(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	require.NoError(t, err)
	return response.StatusCode, string(body)
}

func TestMiddleware(t *testing.T) {
	server := echoServer(t)
	for name, c := range arrivals() {
		for _, spelling := range []string{"TX_XID", "tx_xid"} {
			t.Run(name+"/"+spelling, func(t *testing.T) {
				r, err := http.NewRequestWithContext(t.Context(), http.MethodGet, server.URL, nil)
				require.NoError(t, err)
				r.Header[spelling] = c.values
				code, body := send(t, server.Client(), r)
				if c.rejected {
					assert.Equal(t, http.StatusBadRequest, code)
					assert.Contains(t, body, "TX_XID")
					assert.NotContains(t, body, "xid=", "the handler ran")
					assert.NotContains(t, body, c.values[len(c.values)-1])
					return
				}
				assert.Equal(t, http.StatusOK, code)
				assert.Equal(t, "xid="+c.want+" other=", body)
			})
		}
	}
}

func TestTransportSendsOnlyTheContextsXID(t *testing.T) {
	server := echoServer(t)
	client := &http.Client{Transport: propagation.Transport(server.Client().Transport)}
	// The requests share a connection, so the last shows that an xid does not linger.
	for _, want := range []string{xid, ""} {
		r, err := http.NewRequestWithContext(tm.WithXID(t.Context(), want), http.MethodGet, server.URL, nil)
		require.NoError(t, err)
		r.Header = http.Header{"TX_XID": {otherXID}, "Tx_xid": {otherXID}, "Other": {"kept"}}
		before := r.Header.Clone()
		_, body := send(t, client, r)
		assert.Equal(t, "xid="+want+" other=kept", body)
		assert.Equal(t, before, r.Header)
	}
}

type spy struct {
	io.Reader
	http.RoundTripper
	closed bool
}

func (s *spy) Close() error          { s.closed = true; return nil }
func (s *spy) CloseIdleConnections() { s.closed = true }

func TestTransportRefusesAMalformedXID(t *testing.T) {
	body := &spy{Reader: strings.NewReader("x")}
	r, err := http.NewRequestWithContext(tm.WithXID(t.Context(), "nonsense"), http.MethodPost, echoServer(t).URL, body)
	require.NoError(t, err)
	_, err = propagation.Transport(nil).RoundTrip(r) //nolint:bodyclose // there is no response
	require.ErrorContains(t, err, "malformed xid")
	assert.True(t, body.closed)
}

func TestTransportClosesIdleConnections(t *testing.T) {
	base := &spy{}
	(&http.Client{Transport: propagation.Transport(base)}).CloseIdleConnections()
	assert.True(t, base.closed)
}

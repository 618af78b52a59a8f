package propagation_test

import (
	"context"
	"fmt"
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/seatamysql/seatamysql/internal/view"
	"github.com/seatamysql/seatamysql/propagation"
	"github.com/seatamysql/seatamysql/tm"
)

// describe says what a handler's context is in.
func describe(ctx context.Context) string {
	if id := view.ID(ctx); id != 0 {
		return fmt.Sprintf("xid=%s view=%d", tm.XID(ctx), id)
	}
	return "xid=" + tm.XID(ctx)
}

// viewArrival is what a server is sent, and what its handler must be in. Without that, it is rejected.
type viewArrival struct {
	xids, views []string
	want        string
}

func viewArrivals() map[string]viewArrival {
	return map[string]viewArrival{
		"one":             {views: []string{"7"}, want: "xid= view=7"},
		"the largest":     {views: []string{"9223372036854775807"}, want: "xid= view=9223372036854775807"},
		"repeated":        {views: []string{"7", "7"}, want: "xid= view=7"},
		"an empty xid":    {xids: []string{""}, views: []string{"7"}, want: "xid= view=7"},
		"empty, with xid": {xids: []string{xid}, views: []string{""}, want: "xid=" + xid},
		"with an xid":     {xids: []string{xid}, views: []string{"7"}},
		"two":             {views: []string{"7", "8"}},
		"list":            {views: []string{"7,8"}},
		"zero":            {views: []string{"0"}},
		"negative":        {views: []string{"-7"}},
		"too large":       {views: []string{"9223372036854775808"}},
		"markup":          {views: []string{"<b>"}},
	}
}

func TestMiddlewareJoinsAView(t *testing.T) {
	server := echoServer(t)
	for name, c := range viewArrivals() {
		r, err := http.NewRequestWithContext(t.Context(), http.MethodGet, server.URL, nil)
		require.NoError(t, err)
		r.Header = http.Header{"TX_XID": c.xids, "TX_VIEW": c.views}
		code, body := send(t, server.Client(), r)
		if c.want != "" {
			assert.Equal(t, c.want+" other=", body, name)
			continue
		}
		assert.Equal(t, http.StatusBadRequest, code, name)
		assert.Contains(t, body, "TX_VIEW", name)
		assert.NotContains(t, body, c.views[0], name)
	}
}

func TestServerInterceptorsJoinAView(t *testing.T) {
	eachKind(t, nil, func(t *testing.T, call func(context.Context) *status.Status) {
		for name, c := range viewArrivals() {
			got := call(metadata.NewOutgoingContext(t.Context(), metadata.MD{"tx_xid": c.xids, "tx_view": c.views}))
			if c.want == "" {
				assert.Equal(t, codes.InvalidArgument, got.Code(), name)
			} else {
				assert.Equal(t, c.want+" other=", got.Message(), name)
			}
		}
	})
}

// departures maps what a handler must be in to the context of a request that also has stale headers.
func departures(ctx context.Context) map[string]context.Context {
	return map[string]context.Context{"xid= view=7": view.With(ctx, 7), "xid=" + xid: tm.WithXID(ctx, xid), "xid=": ctx}
}

func TestTransportSendsOnlyTheContextsView(t *testing.T) {
	server := echoServer(t)
	client := &http.Client{Transport: propagation.Transport(server.Client().Transport)}
	for want, ctx := range departures(t.Context()) {
		r, err := http.NewRequestWithContext(ctx, http.MethodGet, server.URL, nil)
		require.NoError(t, err)
		r.Header = http.Header{"TX_VIEW": {"8"}, "Tx_view": {"9"}, "Tx_xid": {otherXID}}
		_, body := send(t, client, r)
		assert.Equal(t, want+" other=", body)
	}

	r, err := http.NewRequestWithContext(tm.WithXID(view.With(t.Context(), 7), xid), http.MethodGet, server.URL, nil)
	require.NoError(t, err)
	_, err = client.Do(r) //nolint:bodyclose // there is no response
	require.ErrorContains(t, err, "never in both")
}

func TestClientInterceptorsSendOnlyTheContextsView(t *testing.T) {
	opts := []grpc.DialOption{
		grpc.WithChainUnaryInterceptor(propagation.UnaryClientInterceptor()),
		grpc.WithChainStreamInterceptor(propagation.StreamClientInterceptor()),
	}
	eachKind(t, opts, func(t *testing.T, call func(context.Context) *status.Status) {
		forwarded := metadata.NewOutgoingContext(t.Context(), metadata.Pairs("tx_view", "8", "tx_xid", otherXID))
		for want, ctx := range departures(forwarded) {
			assert.Equal(t, want+" other=", call(ctx).Message())
		}
		assert.Contains(t, call(tm.WithXID(view.With(t.Context(), 7), xid)).Message(), "never in both")
	})
}

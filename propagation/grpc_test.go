package propagation_test

import (
	"context"
	"net"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/seatamysql/seatamysql/propagation"
	"github.com/seatamysql/seatamysql/tm"
)

// echo borrows the health service for its one unary and one streaming method, and
// answers with an error whose text says what the handler saw.
type echo struct {
	grpc_health_v1.UnimplementedHealthServer
}

func seen(ctx context.Context) error {
	return status.Error(codes.Aborted, describe(ctx)+" other="+strings.Join(metadata.ValueFromIncomingContext(ctx, "other"), ""))
}

func (echo) Check(ctx context.Context, _ *grpc_health_v1.HealthCheckRequest) (*grpc_health_v1.HealthCheckResponse, error) {
	return nil, seen(ctx)
}

func (echo) Watch(_ *grpc_health_v1.HealthCheckRequest, stream grpc_health_v1.Health_WatchServer) error {
	return seen(stream.Context())
}

// eachKind runs test with a unary and with a streaming call.
func eachKind(t *testing.T, opts []grpc.DialOption, test func(t *testing.T, call func(context.Context) *status.Status)) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	server := grpc.NewServer(
		grpc.ChainUnaryInterceptor(propagation.UnaryServerInterceptor()),
		grpc.ChainStreamInterceptor(propagation.StreamServerInterceptor()))
	grpc_health_v1.RegisterHealthServer(server, echo{})
	go func() { _ = server.Serve(listener) }()
	defer server.Stop()
	conn, err := grpc.NewClient(listener.Addr().String(), append(opts, grpc.WithTransportCredentials(insecure.NewCredentials()))...)
	require.NoError(t, err)
	defer conn.Close()
	client := grpc_health_v1.NewHealthClient(conn)

	t.Run("unary", func(t *testing.T) {
		test(t, func(ctx context.Context) *status.Status {
			_, err := client.Check(ctx, &grpc_health_v1.HealthCheckRequest{})
			return status.Convert(err)
		})
	})
	t.Run("stream", func(t *testing.T) {
		test(t, func(ctx context.Context) *status.Status {
			stream, err := client.Watch(ctx, &grpc_health_v1.HealthCheckRequest{})
			if err == nil {
				_, err = stream.Recv()
			}
			return status.Convert(err)
		})
	})
}

func TestServerInterceptors(t *testing.T) {
	eachKind(t, nil, func(t *testing.T, call func(context.Context) *status.Status) {
		for name, c := range arrivals() {
			got := call(metadata.NewOutgoingContext(t.Context(), metadata.MD{"tx_xid": c.values}))
			if c.rejected {
				assert.Equal(t, codes.InvalidArgument, got.Code(), name)
			} else {
				assert.Equal(t, "xid="+c.want+" other=", got.Message(), name)
			}
		}
	})
}

func TestClientInterceptorsSendOnlyTheContextsXID(t *testing.T) {
	opts := []grpc.DialOption{
		grpc.WithChainUnaryInterceptor(propagation.UnaryClientInterceptor()),
		grpc.WithChainStreamInterceptor(propagation.StreamClientInterceptor()),
	}
	eachKind(t, opts, func(t *testing.T, call func(context.Context) *status.Status) {
		assert.Equal(t, "xid="+xid+" other=", call(tm.WithXID(t.Context(), xid)).Message())

		md := metadata.Pairs("tx_xid", otherXID, "other", "kept")
		forwarded := metadata.NewOutgoingContext(t.Context(), md)
		assert.Equal(t, "xid="+xid+" other=kept", call(tm.WithXID(forwarded, xid)).Message())
		assert.Equal(t, "xid= other=kept", call(forwarded).Message())
		assert.Equal(t, []string{otherXID}, md.Get("tx_xid"), "the caller's metadata changed")

		refused := call(tm.WithXID(t.Context(), "line\nbreak"))
		assert.Equal(t, codes.InvalidArgument, refused.Code())
		assert.Contains(t, refused.Message(), "malformed xid")
	})
}

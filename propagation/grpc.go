package propagation

import (
	"context"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
)

// UnaryServerInterceptor puts each call's context into the transaction or view that its
// metadata names. A call without either passes. One with a malformed xid or view, or with
// more than one of them, fails with codes.InvalidArgument and does not reach its handler.
func UnaryServerInterceptor() grpc.UnaryServerInterceptor {
	return func(ctx context.Context, request any, _ *grpc.UnaryServerInfo, handler grpc.UnaryHandler) (any, error) {
		ctx, err := incoming(ctx)
		if err != nil {
			return nil, err
		}
		return handler(ctx, request)
	}
}

// StreamServerInterceptor is UnaryServerInterceptor for streams. A stream stays in
// the transaction or view that it was opened in.
func StreamServerInterceptor() grpc.StreamServerInterceptor {
	return func(server any, stream grpc.ServerStream, _ *grpc.StreamServerInfo, handler grpc.StreamHandler) error {
		ctx, err := incoming(stream.Context())
		if err != nil {
			return err
		}
		return handler(server, joinedStream{stream, ctx})
	}
}

// UnaryClientInterceptor sends the xid or view of each call's context. The context alone
// decides: one in forwarded metadata is replaced, or removed. Other keys stay.
func UnaryClientInterceptor() grpc.UnaryClientInterceptor {
	return func(ctx context.Context, method string, request, reply any, conn *grpc.ClientConn, invoke grpc.UnaryInvoker, opts ...grpc.CallOption) error {
		ctx, err := outgoing(ctx)
		if err != nil {
			return err
		}
		return invoke(ctx, method, request, reply, conn, opts...)
	}
}

// StreamClientInterceptor is UnaryClientInterceptor for streams.
func StreamClientInterceptor() grpc.StreamClientInterceptor {
	return func(ctx context.Context, desc *grpc.StreamDesc, conn *grpc.ClientConn, method string, open grpc.Streamer, opts ...grpc.CallOption) (grpc.ClientStream, error) {
		ctx, err := outgoing(ctx)
		if err != nil {
			return nil, err
		}
		return open(ctx, desc, conn, method, opts...)
	}
}

type joinedStream struct {
	grpc.ServerStream
	ctx context.Context
}

func (s joinedStream) Context() context.Context { return s.ctx }

func incoming(ctx context.Context) (context.Context, error) {
	ctx, err := join(ctx, metadata.ValueFromIncomingContext(ctx, xidKey), metadata.ValueFromIncomingContext(ctx, viewKey))
	if err != nil {
		return nil, status.Error(codes.InvalidArgument, err.Error())
	}
	return ctx, nil
}

const (
	xidKey  = "tx_xid"
	viewKey = "tx_view"
)

func outgoing(ctx context.Context) (context.Context, error) {
	own, err := headersOf(ctx)
	if err != nil {
		return nil, status.Error(codes.InvalidArgument, err.Error())
	}
	md, ok := metadata.FromOutgoingContext(ctx) // a copy
	if !ok {
		md = metadata.MD{}
	}
	md.Delete(xidKey)
	md.Delete(viewKey)
	if own.xid != "" {
		md.Set(xidKey, own.xid)
	}
	if own.view != "" {
		md.Set(viewKey, own.view)
	}
	return metadata.NewOutgoingContext(ctx, md), nil
}

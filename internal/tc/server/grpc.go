package server

import (
	"errors"

	"google.golang.org/grpc"
	"google.golang.org/grpc/peer"

	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

const grpcWindow = 4 << 20 // fixed, which spares the pings that would size it

func (s *Server) startGRPC() {
	s.grpcHandoff = newHandoff(s.listener.Addr())
	s.grpc = grpc.NewServer(
		grpc.MaxConcurrentStreams(1), // a stream is a client, so the limits on connections cover it
		grpc.MaxRecvMsgSize(protocol.MaxGRPCMessage), grpc.MaxHeaderListSize(16<<10),
		grpc.StaticStreamWindowSize(grpcWindow), grpc.StaticConnWindowSize(grpcWindow),
		grpc.WaitForHandlers(true))
	s.grpc.RegisterService(&grpc.ServiceDesc{
		ServiceName: protocol.GRPCService,
		Streams:     []grpc.StreamDesc{{StreamName: protocol.GRPCStream, Handler: s.serveStream, ServerStreams: true, ClientStreams: true}},
	}, nil)
	s.wg.Go(func() { _ = s.grpc.Serve(s.grpcHandoff) }) // ends only by Stop
}

func (s *Server) serveStream(_ any, stream grpc.ServerStream) error {
	var addr socketAddr
	if p, ok := peer.FromContext(stream.Context()); ok {
		addr, _ = p.Addr.(socketAddr)
	}
	if addr.socket == nil {
		return errors.New("the stream has no socket")
	}
	s.serve(protocol.NewGRPC(stream, func() { _ = addr.socket.Close() }, maxBacklog), addr.socket)
	return nil
}

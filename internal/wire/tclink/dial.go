package tclink

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync/atomic"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

const (
	maxBacklog = 2 * protocol.MaxFrame
	grpcWindow = 4 << 20 // fixed, which spares the pings that would size it
)

// connect returns a registered link to n. Every Seata server speaks the native
// protocol, so auto asks in that one who is there, and moves to gRPC with ours.
func (c *Client) connect(ctx context.Context, n *node) (*link, error) {
	ctx, cancel := context.WithTimeout(ctx, c.config.timing.connect)
	defer cancel()
	l, err := c.open(ctx, n, c.config.Protocol == protocolGRPC)
	if err == nil && l.extended && c.config.Protocol == protocolAuto {
		l.close()
		return c.open(ctx, n, true)
	}
	return l, err
}

func (c *Client) open(ctx context.Context, n *node, useGRPC bool) (*link, error) {
	socket, err := c.dial(ctx, n, useGRPC)
	if err != nil {
		return nil, err
	}
	keep := context.AfterFunc(ctx, func() { protocol.Hangup(socket) })
	l := &link{node: n, grpc: useGRPC, release: func() {}, pending: map[int32]*call{}}
	if useGRPC {
		err = l.openStream(socket)
	} else {
		l.conn = protocol.NewNative(socket, maxBacklog)
	}
	if err == nil {
		err = c.handshake(l)
	}
	if !keep() {
		err = errors.New("timed out") // not ctx's error, which callers would take for their own
	}
	if err == nil {
		return l, nil
	}
	protocol.Hangup(socket)
	l.close()
	if errors.Is(err, ErrRefused) || errors.Is(err, errNoLeader) {
		return nil, err
	}
	return nil, fmt.Errorf("%s did not answer the handshake (%s): %w", n.addr, c.handshakeHint(), err)
}

func (c *Client) handshakeHint() string {
	hint := "it may not be a Seata coordinator"
	switch c.config.Protocol {
	case protocolGRPC:
		hint = "seataProtocol=grpc needs our coordinator or Apache Seata 2.3 or later, so try auto"
	case protocolTCP:
		hint = "seataProtocol=tcp needs a server of Seata's native protocol"
	}
	if c.config.TLS == nil {
		hint += "; or it needs seataTLS"
	}
	return hint
}

func (c *Client) dial(ctx context.Context, n *node, useGRPC bool) (net.Conn, error) {
	var dialer net.Dialer
	socket, err := dialer.DialContext(ctx, "tcp", n.addr)
	if err != nil || c.config.TLS == nil {
		return socket, err
	}
	config := c.config.TLS.Clone()
	if config.ServerName == "" {
		config.ServerName, _, _ = net.SplitHostPort(n.name)
	}
	config.NextProtos = nil
	if useGRPC {
		config.NextProtos = []string{"h2"}
	}
	secured := tls.Client(socket, config)
	if err := secured.HandshakeContext(ctx); err != nil {
		protocol.Hangup(socket)
		if _, untrusted := errors.AsType[*tls.CertificateVerificationError](err); untrusted {
			return nil, fmt.Errorf("%w: TLS with %s: %w", ErrRefused, n.addr, err)
		}
		return nil, fmt.Errorf("TLS with %s: %w", n.addr, err)
	}
	return secured, nil
}

// openStream runs gRPC on socket alone: reconnecting is the client's business,
// since each new connection has to register.
func (l *link) openStream(socket net.Conn) error {
	var used atomic.Bool
	channel, err := grpc.NewClient("passthrough:///"+l.node.name,
		grpc.WithContextDialer(func(context.Context, string) (net.Conn, error) {
			if used.Swap(true) {
				return nil, net.ErrClosed
			}
			return socket, nil
		}),
		grpc.WithTransportCredentials(insecure.NewCredentials()), // any TLS is already on the socket
		grpc.WithDisableRetry(), grpc.WithIdleTimeout(0),
		grpc.WithStaticStreamWindowSize(grpcWindow), grpc.WithStaticConnWindowSize(grpcWindow),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(protocol.MaxGRPCMessage)))
	if err != nil {
		return err
	}
	l.release = func() { _ = channel.Close() }
	stream, err := channel.NewStream(context.Background(), &grpc.StreamDesc{ClientStreams: true, ServerStreams: true},
		"/"+protocol.GRPCService+"/"+protocol.GRPCStream)
	if err != nil {
		return err
	}
	l.conn = protocol.NewGRPC(stream, func() { protocol.Hangup(socket) }, maxBacklog)
	return nil
}

func (c *Client) identity(t protocol.Type) protocol.Message {
	return protocol.Message{
		Type: t, Version: protocol.Version, Application: c.config.Application, Group: c.config.Group,
		Extension: protocol.Extension{Flags: protocol.FlagHello},
	}
}

func (c *Client) handshake(l *link) error {
	token, err := c.config.token()
	if err != nil {
		return fmt.Errorf("%w: %w", ErrRefused, err)
	}
	m := c.identity(protocol.RegisterTM)
	m.Token = token
	if err := l.conn.Send(&m); err != nil {
		return err
	}
	for m.Type != protocol.RegisterTMResult {
		if err := l.conn.Read(&m); err != nil {
			return err
		}
	}
	if !m.OK {
		reason := protocol.Clip(m.Text, protocol.MaxText)
		if m.Flags.Has(protocol.FlagNoLeader) {
			return fmt.Errorf("%s: %w: %s", l.node.addr, errNoLeader, reason)
		}
		if strings.Contains(reason, "token") && strings.Contains(c.config.Token, " ") {
			reason += "; this client's token holds a space, which is what a + in a DSN stands for: write + as %2B there"
		}
		return fmt.Errorf("%w at %s: %s", ErrRefused, l.node.addr, reason)
	}
	l.term, l.forwarded = m.Term, m.Flags.Has(protocol.FlagForwarded)
	l.version = strings.Clone(m.Version)
	l.givesLeases = m.Flags.Has(protocol.FlagLeases)
	l.views = m.Flags.Has(protocol.FlagViews)
	l.extended = m.Flags.Has(protocol.FlagWelcome)
	if l.extended {
		l.conn.SetFrameLimit(protocol.MaxFrame)
	} else {
		l.conn.SetFrameLimit(protocol.MaxApacheFrame)
	}
	return nil
}

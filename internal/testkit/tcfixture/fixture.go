// Package tcfixture has what tests of the coordinator and its clients share.
package tcfixture

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"net"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/tc/server"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
)

// Patience bounds a test's wait for something that must happen.
const Patience = 30 * time.Second

// Server starts a coordinator, by default on a free port and a new directory.
func Server(t testing.TB, config server.Config) *server.Server {
	t.Helper()
	if config.Listen == "" {
		config.Listen = "127.0.0.1:0"
	}
	if config.Engine.Dir == "" {
		config.Engine.Dir = t.TempDir()
	}
	running, err := server.Start(config)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, running.Close()) })
	return running
}

// Client returns a client that has not necessarily connected.
func Client(t testing.TB, config tclink.Config) *tclink.Client {
	t.Helper()
	client, err := tclink.New(config)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, client.Close()) })
	return client
}

// Handler carries out phase two with one function.
type Handler func(rollback bool, b tclink.Branch) error

// Commit implements tclink.Handler.
func (h Handler) Commit(_ context.Context, b tclink.Branch, done func(error)) { done(h(false, b)) }

// Rollback implements tclink.Handler.
func (h Handler) Rollback(_ context.Context, b tclink.Branch) error { return h(true, b) }

// Certificate returns a new self-signed certificate for 127.0.0.1, and a pool that trusts it.
func Certificate(t testing.TB) (tls.Certificate, *x509.CertPool) {
	t.Helper()
	public, private, err := ed25519.GenerateKey(rand.Reader)
	require.NoError(t, err)
	template := &x509.Certificate{IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, NotAfter: time.Now().Add(time.Hour)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	require.NoError(t, err)
	leaf, err := x509.ParseCertificate(der)
	require.NoError(t, err)
	pool := x509.NewCertPool()
	pool.AddCert(leaf)
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: private}, pool
}

// Scripted starts a server that, like an old Apache Seata, speaks only the native
// protocol and knows no extension. It answers registrations and pings itself, and
// passes every other message to script, which may Reply.
// Calls of script do not overlap. It returns the server's address.
func Scripted(t testing.TB, script func(conn *protocol.Conn, m protocol.Message)) string {
	t.Helper()
	return ScriptedRelease(t, "", script)
}

// ScriptedRelease is Scripted for a server that announces a version.
func ScriptedRelease(t testing.TB, version string, script func(conn *protocol.Conn, m protocol.Message)) string {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	var wg sync.WaitGroup
	var mu sync.Mutex
	ctx, cancel := context.WithCancel(context.Background())
	t.Cleanup(func() {
		cancel()
		_ = listener.Close()
		wg.Wait()
	})
	serve := func(conn *protocol.Conn) {
		defer conn.Close()
		defer context.AfterFunc(ctx, conn.Close)()
		conn.SetFrameLimit(protocol.MaxApacheFrame)
		for m := (protocol.Message{}); conn.Read(&m) == nil; {
			m.Extension = protocol.Extension{}
			switch m.Type {
			case protocol.Ping:
				_ = conn.Send(&protocol.Message{Type: protocol.Pong, ID: m.ID})
			case protocol.RegisterTM, protocol.RegisterRM:
				_ = conn.Send(&protocol.Message{Type: m.Type.Result(), ID: m.ID, OK: true, Version: version})
			default:
				mu.Lock()
				script(conn, m)
				mu.Unlock()
			}
		}
	}
	wg.Go(func() {
		for socket, err := listener.Accept(); err == nil; socket, err = listener.Accept() {
			conn := protocol.NewNative(socket, protocol.MaxFrame)
			wg.Go(func() { serve(conn) })
		}
	})
	return listener.Addr().String()
}

// Reply answers request with reply's fields.
func Reply(conn *protocol.Conn, request, reply protocol.Message) {
	reply.Type, reply.ID = request.Type.Result(), request.ID
	_ = conn.Send(&reply)
}

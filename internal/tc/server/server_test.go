package server_test

import (
	"crypto/tls"
	"io"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"

	"github.com/seatamysql/seatamysql/internal/tc/engine"
	"github.com/seatamysql/seatamysql/internal/tc/server"
	"github.com/seatamysql/seatamysql/internal/testkit/tcfixture"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func begin(t *testing.T, config tclink.Config) error {
	c := tcfixture.Client(t, config)
	defer c.Close()
	_, err := c.Begin(t.Context(), "test", time.Minute)
	return err
}

func TestTLSAndToken(t *testing.T) {
	certificate, trusted := tcfixture.Certificate(t)
	_, others := tcfixture.Certificate(t)
	server := tcfixture.Server(t, server.Config{Token: "secret", TLS: &tls.Config{Certificates: []tls.Certificate{certificate}}})
	for _, name := range []string{"auto", "grpc", "tcp"} {
		try := func(token string, config *tls.Config) error {
			return begin(t, tclink.Config{Addrs: server.Addr(), Protocol: name, Token: token, TLS: config})
		}
		require.NoError(t, try("secret", &tls.Config{RootCAs: trusted}))
		for _, token := range []string{"", "secret2"} {
			err := try(token, &tls.Config{RootCAs: trusted})
			require.ErrorIs(t, err, tclink.ErrRefused)
			assert.ErrorContains(t, err, "seataToken")
			assert.NotContains(t, err.Error(), "secret")
		}
		assert.ErrorContains(t, try("secret", &tls.Config{RootCAs: others}), "certificate")
		assert.ErrorContains(t, try("secret", nil), "seataTLS")
	}
	assert.EqualValues(t, 3, server.Engine().Stats().Begun)
}

func TestBeyondLoopbackNeedsAToken(t *testing.T) {
	for _, listen := range []string{":0", "0.0.0.0:0", "[::]:0"} {
		_, err := server.Start(server.Config{Listen: listen, Engine: engine.Config{Dir: t.TempDir()}})
		assert.ErrorIs(t, err, server.ErrOpenDoor, listen)
	}
}

func TestConnectionsBeyondTheLimitAreToldSo(t *testing.T) {
	server := tcfixture.Server(t, server.Config{Connections: 1})
	config := tclink.Config{Addrs: server.Addr(), Protocol: "grpc"}
	first := tcfixture.Client(t, config)
	require.NoError(t, first.Ready(t.Context()))
	require.ErrorContains(t, begin(t, config), "allows 1 connections")

	require.NoError(t, first.Close())
	require.Eventually(t, func() bool { return begin(t, config) == nil }, tcfixture.Patience, 10*time.Millisecond)
}

func frame(t *testing.T, m protocol.Message) string {
	data, err := protocol.AppendFrame(nil, &m, protocol.MaxFrame)
	require.NoError(t, err)
	return string(data)
}

func TestBadClientsAreDroppedAndHarmNoOther(t *testing.T) {
	server := tcfixture.Server(t, server.Config{Silence: 500 * time.Millisecond})
	hello := frame(t, protocol.Message{Type: protocol.RegisterTM, Extension: protocol.Extension{Flags: protocol.FlagHello}})
	request := frame(t, protocol.Message{Type: protocol.GlobalBegin})
	sockets := map[string]net.Conn{}
	for name, input := range map[string]string{
		"says nothing":           "",
		"another protocol":       "GET / HTTP/1.1\r\n\r\n",
		"half a preface":         "PRI * HTTP",
		"no stream":              "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\x00\x00\x00\x04\x00\x00\x00\x00\x00",
		"half a frame":           hello[:10],
		"not registered":         request,
		"large before register":  hello[:3] + "\x00\x10\x00\x00" + hello[7:],
		"beyond the frame limit": hello + request[:3] + "\x7f\xff\xff\xff" + request[7:],
		"garbage":                hello + strings.Repeat("\xda", 64),
		"hangs":                  hello,
	} {
		socket, err := net.Dial("tcp", server.Addr())
		require.NoError(t, err)
		defer socket.Close()
		_, err = io.WriteString(socket, input)
		require.NoError(t, err)
		sockets[name] = socket
	}
	require.NoError(t, begin(t, tclink.Config{Addrs: server.Addr()}))
	for name, socket := range sockets {
		require.NoError(t, socket.SetDeadline(time.Now().Add(tcfixture.Patience)))
		_, err := io.Copy(io.Discard, socket)
		assert.NotErrorIs(t, err, os.ErrDeadlineExceeded, name)
	}
	require.Eventually(t, func() bool { return server.Engine().Stats().Connections == 0 }, tcfixture.Patience, time.Millisecond)
}

// A stock gRPC client that knows no extension gets protobuf bodies throughout.
func TestAPlainGRPCClientIsServed(t *testing.T) {
	certificate, trusted := tcfixture.Certificate(t)
	server := tcfixture.Server(t, server.Config{TLS: &tls.Config{Certificates: []tls.Certificate{certificate}}})
	channel, err := grpc.NewClient("passthrough:///"+server.Addr(), grpc.WithTransportCredentials(credentials.NewClientTLSFromCert(trusted, "")))
	require.NoError(t, err)
	defer channel.Close()
	stream, err := channel.NewStream(t.Context(), &grpc.StreamDesc{ClientStreams: true, ServerStreams: true},
		"/org.apache.seata.protocol.protobuf.SeataService/sendRequest")
	require.NoError(t, err)
	conn := protocol.NewGRPC(stream, func() {}, protocol.MaxFrame)
	defer conn.Close()
	exchange := func(m protocol.Message) protocol.Message {
		require.NoError(t, conn.Send(&m))
		require.NoError(t, conn.Read(&m))
		return m
	}

	assert.Equal(t, protocol.Message{Type: protocol.RegisterRMResult, OK: true, Version: protocol.Version},
		exchange(protocol.Message{Type: protocol.RegisterRM, Resource: "db"}))
	assert.Equal(t, protocol.Message{Type: protocol.Pong, ID: 5}, exchange(protocol.Message{Type: protocol.Ping, ID: 5}))
	xid := exchange(protocol.Message{Type: protocol.GlobalBegin}).XID
	branchID := exchange(protocol.Message{Type: protocol.BranchRegister, XID: xid, Resource: "db", Keys: "t:1"}).BranchID
	request := exchange(protocol.Message{Type: protocol.GlobalRollback, XID: xid})
	require.Equal(t, branchID, request.BranchID)
	reply := exchange(protocol.Message{Type: protocol.BranchRollbackResult, ID: request.ID, BranchStatus: protocol.BranchRollbacked})
	assert.Equal(t, protocol.GlobalRollbacked, reply.GlobalStatus)
}

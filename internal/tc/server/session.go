package server

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"time"

	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

// maxBacklog is how many bytes may wait for a client that does not read.
const maxBacklog = 64 << 20

var errRefused = errors.New("refused")

// session is one client's connection, over either protocol.
type session struct {
	server *Server
	conn   *protocol.Conn
	socket *socket
	// forwarded says that the connection is a follower's, on behalf of the client.
	forwarded bool
}

func (s *Server) serve(conn *protocol.Conn, c *socket) {
	session{server: s, conn: conn, socket: c}.run()
}

func (s session) run() {
	defer s.conn.Close()
	var hello protocol.Message
	err := s.handshake(&hello)
	switch {
	case err != nil:
	case s.server.node == nil:
		err = s.serveAlone(&hello)
	case hello.Flags.Has(protocol.FlagHello) || s.forwarded:
		err = s.serveForOneTerm(&hello)
	default:
		err = s.serveSeataClient(&hello)
	}
	for _, fault := range []error{errRefused, protocol.ErrMalformed, protocol.ErrTooLarge, protocol.ErrBacklog} {
		if errors.Is(err, fault) {
			s.server.log.Warn("closing a connection", "client", s.socket.RemoteAddr().String(), "error", err)
		}
	}
}

func (s session) serveAlone(hello *protocol.Message) error {
	addr := s.server.config.Advertise
	if addr == "" {
		addr = s.socket.LocalAddr().String()
	}
	return s.pump(connect(context.Background(), s.server.engine, addr, s.conn, hello), hello)
}

// pump passes m, and then whatever the client sends, to b.
func (s session) pump(b backend, m *protocol.Message) (err error) {
	defer b.close()
	for ; err == nil; err = s.read(m) {
		b.handle(m)
	}
	return err
}

// read returns the next message. It answers a ping, and returns that too.
func (s session) read(m *protocol.Message) error {
	if err := s.conn.Read(m); err != nil || m.Type != protocol.Ping {
		return err
	}
	return s.conn.Send(&protocol.Message{Type: protocol.Pong, ID: m.ID})
}

// handshake reads the client's registration into m and checks it.
func (s session) handshake(m *protocol.Message) error {
	for first := true; first || m.Type == protocol.Ping; first = false {
		if err := s.read(m); err != nil {
			return err
		}
	}
	if m.Type != protocol.RegisterTM && m.Type != protocol.RegisterRM {
		return fmt.Errorf("%w: it sent a request before registering", errRefused)
	}
	if reason := s.objection(m.Token); reason != "" {
		s.turnAway(m, reason, 0)
		return fmt.Errorf("%w: %s", errRefused, reason)
	}
	s.conn.SetFrameLimit(protocol.MaxFrame)
	patience := s.server.config.Silence
	if !m.Flags.Has(protocol.FlagHello) {
		patience *= 3
	}
	s.socket.register(patience)
	return nil
}

// turnAway refuses a registration.
func (s session) turnAway(hello *protocol.Message, reason string, flags protocol.Flags) {
	reply := protocol.Message{Type: hello.Type.Result(), ID: hello.ID, Version: protocol.Version, Text: reason}
	reply.Flags = flags
	_ = s.conn.Send(&reply)
	// Closing now could lose the reply. The client hangs up when it has read it.
	timer := time.AfterFunc(time.Second, func() { s.conn.Abort(errRefused) })
	defer timer.Stop()
	for s.conn.Read(&reply) == nil {
		continue
	}
}

func (s session) objection(token string) string {
	config := s.server.config
	switch {
	case config.Token != "" && token == "":
		return "the token is missing: set $SEATA_TC_TOKEN or $SEATA_TC_TOKEN_FILE, or else both the DSN's seataToken and tcclient.WithToken"
	case !config.accepts(token):
		return "the token is wrong: check seataToken, tcclient.WithToken, $SEATA_TC_TOKEN or the token file"
	case s.socket.overLimit && !s.forwarded: // the follower has counted it
		return fmt.Sprintf("the coordinator allows %d connections", config.Connections)
	}
	return ""
}

func (c Config) accepts(token string) bool {
	got, want := sha256.Sum256([]byte(token)), sha256.Sum256([]byte(c.Token))
	return c.Token == "" || subtle.ConstantTimeCompare(got[:], want[:]) == 1
}

package server

import (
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

// serve runs one client's session, over either protocol.
func (s *Server) serve(conn *protocol.Conn, c *socket) {
	defer conn.Close()
	var m protocol.Message
	err := s.handshake(conn, c, &m)
	if err == nil {
		peer := s.engine.Connect(conn, c.LocalAddr().String(), &m)
		defer s.engine.Disconnect(peer)
		for ; err == nil; err = read(conn, &m) {
			s.engine.Handle(peer, &m)
		}
	}
	for _, fault := range []error{errRefused, protocol.ErrMalformed, protocol.ErrTooLarge, protocol.ErrBacklog} {
		if errors.Is(err, fault) {
			s.log.Warn("closing a connection", "client", c.RemoteAddr().String(), "error", err)
		}
	}
}

// read returns the next message that is not a ping.
func read(conn *protocol.Conn, m *protocol.Message) error {
	for {
		if err := conn.Read(m); err != nil || m.Type != protocol.Ping {
			return err
		}
		if err := conn.Send(&protocol.Message{Type: protocol.Pong, ID: m.ID}); err != nil {
			return err
		}
	}
}

// handshake reads the client's registration into m and checks it.
func (s *Server) handshake(conn *protocol.Conn, c *socket, m *protocol.Message) error {
	if err := read(conn, m); err != nil {
		return err
	}
	if m.Type != protocol.RegisterTM && m.Type != protocol.RegisterRM {
		return fmt.Errorf("%w: it sent a request before registering", errRefused)
	}
	if reason := s.objection(c, m.Token); reason != "" {
		_ = conn.Send(&protocol.Message{Type: m.Type.Result(), ID: m.ID, Version: protocol.Version, Text: reason})
		// Closing now could lose the reply. The client hangs up when it has read it.
		timer := time.AfterFunc(time.Second, func() { conn.Abort(errRefused) })
		defer timer.Stop()
		for conn.Read(m) == nil {
			continue
		}
		return fmt.Errorf("%w: %s", errRefused, reason)
	}
	conn.SetFrameLimit(protocol.MaxFrame)
	if !m.Flags.Has(protocol.FlagHello) {
		c.patience.Store(int64(3 * s.config.Silence))
	}
	c.heard.Store(true)
	c.registered.Store(true)
	return nil
}

func (s *Server) objection(c *socket, token string) string {
	got, want := sha256.Sum256([]byte(token)), sha256.Sum256([]byte(s.config.Token))
	switch {
	case s.config.Token != "" && token == "":
		return "the token is missing: set $SEATA_TC_TOKEN or $SEATA_TC_TOKEN_FILE, or else both the DSN's seataToken and tcclient.WithToken"
	case s.config.Token != "" && subtle.ConstantTimeCompare(got[:], want[:]) != 1:
		return "the token is wrong: check seataToken, tcclient.WithToken, $SEATA_TC_TOKEN or the token file"
	case c.overLimit:
		return fmt.Sprintf("the coordinator allows %d connections", s.config.Connections)
	}
	return ""
}

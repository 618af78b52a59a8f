package cluster

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

// Prefix starts the path of every request from one node to another.
const Prefix = "/cluster/v1/"

// The headers of those requests. Authorization stays free for an operator's token.
const (
	headerToken   = "Seata-Token"
	headerCluster = "Seata-Cluster" // the caller's; empty until it has enrolled
	headerFrom    = "Seata-From"    // the caller's address
	headerLeading = "Seata-Leading" // present if the caller leads
)

const (
	// dialTimeout bounds a connection and its handshake. A frozen node accepts the first and never answers.
	dialTimeout = 2 * time.Second
	maxBody     = 1 << 20 // of anything but a snapshot
)

// RefusalError is a request that the cluster turned down for good, and that changed nothing.
type RefusalError struct{ Reason string }

func (r *RefusalError) Error() string { return r.Reason }

func refuse(format string, args ...any) error { return &RefusalError{fmt.Sprintf(format, args...)} }

// peers makes requests to other nodes.
type peers struct {
	node      *Node
	tls       *tls.Config
	transport *http.Transport
}

func newPeers(n *Node) *peers {
	p := &peers{node: n, tls: clientTLS(n.config.TLS)}
	p.transport = &http.Transport{
		DialContext:       func(ctx context.Context, _, addr string) (net.Conn, error) { return p.dial(ctx, addr) },
		DisableKeepAlives: true, DisableCompression: true,
	}
	return p
}

func (p *peers) dial(ctx context.Context, addr string) (net.Conn, error) {
	dialer := &net.Dialer{Timeout: dialTimeout}
	if p.tls == nil {
		return dialer.DialContext(ctx, "tcp", addr)
	}
	return (&tls.Dialer{NetDialer: dialer, Config: p.tls}).DialContext(ctx, "tcp", addr)
}

// address points r at a route of the node at addr. The scheme is http even under TLS, which dial adds.
func (p *peers) address(r *http.Request, addr, route string) {
	r.URL.Scheme, r.URL.Host, r.Host = "http", addr, addr
	r.URL.Path, r.URL.RawPath = Prefix+route, ""
	r.Header.Set(headerToken, tokenDigest(p.node.config.Token))
	r.Header.Set(headerCluster, p.node.currentView().cluster)
	r.Header.Set(headerFrom, p.node.config.Addr)
	if leader := p.node.Leader(); leader != nil && leader.Engine != nil {
		r.Header.Set(headerLeading, "true")
	}
}

func (p *peers) request(ctx context.Context, addr, route string, body []byte) *http.Request {
	r, _ := http.NewRequestWithContext(ctx, http.MethodPost, "", bytes.NewReader(body)) // these arguments cannot fail
	p.address(r, addr, route)
	return r
}

// post returns the body of the answer. Its error is a *RefusalError if trying again is of no use.
func (p *peers) post(ctx context.Context, addr, route string, body []byte) ([]byte, error) {
	response, err := p.transport.RoundTrip(p.request(ctx, addr, route, body))
	if err != nil {
		return nil, noAnswer(err)
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, failure(response)
	}
	return io.ReadAll(io.LimitReader(response.Body, maxBody))
}

// noAnswer words a failure the same each time, without the local port, so that it is logged once.
func noAnswer(err error) error {
	if _, untrusted := errors.AsType[*tls.CertificateVerificationError](err); untrusted {
		return err
	}
	if op, ok := errors.AsType[*net.OpError](err); ok && (op.Op == "dial" || op.Op == "remote error") {
		return op.Err
	}
	if errors.Is(err, context.DeadlineExceeded) || errors.Is(err, context.Canceled) {
		return errors.New("it does not answer")
	}
	return errors.New("it hung up; is it a seata-tc with peers, and with the same TLS settings?")
}

func failure(response *http.Response) error {
	text, _ := io.ReadAll(io.LimitReader(response.Body, protocol.MaxText))
	reason := strings.TrimSpace(protocol.Clip(string(text), protocol.MaxText))
	if response.StatusCode == http.StatusConflict {
		return &RefusalError{reason}
	}
	return errors.New(reason)
}

// upgrade opens a connection to a route that answers with Accept, and returns it for use without HTTP.
func (p *peers) upgrade(ctx context.Context, addr, route string) (_ net.Conn, err error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	conn, err := p.dial(ctx, addr)
	if err != nil {
		return nil, err
	}
	keep := context.AfterFunc(ctx, func() { protocol.Hangup(conn) })
	defer func() {
		if !keep() {
			err = noAnswer(ctx.Err())
		}
		if err != nil {
			protocol.Hangup(conn)
		}
	}()
	request := p.request(ctx, addr, route, nil)
	if err := request.Write(conn); err != nil {
		return nil, err
	}
	// The peer sends no more until it is written to, so nothing is left in the reader.
	response, err := http.ReadResponse(bufio.NewReader(io.LimitReader(conn, maxBody)), request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusSwitchingProtocols {
		return nil, failure(response)
	}
	return conn, nil
}

// Accept answers a request that Dial made, and returns its connection.
func Accept(w http.ResponseWriter) (net.Conn, error) {
	conn, _, err := http.NewResponseController(w).Hijack()
	if err != nil {
		return nil, err
	}
	if _, err := io.WriteString(conn, "HTTP/1.1 101 Switching Protocols\r\n\r\n"); err != nil {
		protocol.Hangup(conn)
		return nil, err
	}
	return conn, nil
}

// Dial connects to a route of the leader, below Prefix, that answers with Accept.
func (l *Leader) Dial(route string) (net.Conn, error) {
	return l.leadership.node.peers.upgrade(l.leadership.ctx, l.Addr, route)
}

// Send makes r a request to a route of the leader, below Prefix.
func (l *Leader) Send(r *http.Request, route string) (*http.Response, error) {
	peers := l.leadership.node.peers
	peers.address(r, l.Addr, route)
	return peers.transport.RoundTrip(r)
}

func decodeBody[T any](r *http.Request) (value T, err error) {
	if err := json.NewDecoder(io.LimitReader(r.Body, maxBody)).Decode(&value); err != nil {
		return value, refuse("the request is malformed: %v", err)
	}
	return value, nil
}

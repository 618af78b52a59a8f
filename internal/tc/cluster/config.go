package cluster

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"math"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/seatamysql/seatamysql/internal/tc/engine"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

const (
	minNodes = 3
	maxNodes = 7 // leaves room to replace two of five, by adding first

	tick           = 50 * time.Millisecond
	heartbeatTicks = 2
	// electionTicks is how long a leader may be silent. Each follower waits for up to twice that, at random.
	electionTicks   = 16
	electionTimeout = electionTicks * tick

	// retryPause separates the tries of whatever waits for other nodes.
	retryPause = 100 * time.Millisecond
)

// Config configures a Node.
type Config struct {
	Engine engine.Config
	Addr   string   // at which the peers reach this node
	Peers  []string // the addresses of all nodes, Addr among them
	Token  string
	TLS    *tls.Config // with which this node serves
}

// normalize checks the addresses, and spells them as the other nodes will.
func (c Config) normalize() (Config, error) {
	peers := make([]string, len(c.Peers))
	for i, peer := range c.Peers {
		addr, err := ParseAddr(peer)
		if err != nil {
			return c, fmt.Errorf("the list of peers: %w", err)
		}
		if slices.Contains(peers, addr) {
			return c, fmt.Errorf("the list of peers names %s twice", addr)
		}
		peers[i] = addr
	}
	slices.Sort(peers)
	c.Peers, c.Addr = peers, strings.ToLower(strings.TrimSpace(c.Addr))
	switch {
	case len(peers) < minNodes || len(peers) > maxNodes:
		return c, fmt.Errorf("a cluster has three or five nodes, but the list of peers has %d", len(peers))
	case !slices.Contains(peers, c.Addr):
		return c, fmt.Errorf("the list of peers (%s) lacks this node's address %q: add it, or give the node's entry as its advertised address",
			strings.Join(peers, ","), c.Addr)
	}
	return c, nil
}

// ParseAddr checks an address at which a node is to be reached, and returns it in the form that nodes compare.
func ParseAddr(addr string) (string, error) {
	if strings.Contains(addr, "@") {
		return "", errors.New("an address holds credentials: want host:port")
	}
	addr = strings.ToLower(strings.TrimSpace(addr))
	host, port, err := net.SplitHostPort(addr)
	number, portErr := strconv.ParseUint(port, 10, 16)
	switch {
	case err != nil || portErr != nil || number == 0:
		return "", fmt.Errorf("%q is not host:port", addr)
	case host == "" || net.ParseIP(host).IsUnspecified():
		return "", fmt.Errorf("%q names no host that others can reach", addr)
	}
	if err := protocol.ValidateXID(addr + ":" + strconv.Itoa(math.MaxInt64)); err != nil {
		return "", fmt.Errorf("%q cannot be the start of an xid: %w", addr, err)
	}
	return addr, nil
}

// clientTLS turns the configuration that a node serves with into the one that it dials its peers with.
// It presents the same certificate. Without RootCAs, it trusts what it trusts of clients, or else the
// system's authorities, and besides its own chain, which covers nodes that share a self-signed certificate.
func clientTLS(server *tls.Config) *tls.Config {
	if server == nil {
		return nil
	}
	client := &tls.Config{
		Certificates: server.Certificates, GetClientCertificate: server.GetClientCertificate,
		RootCAs: server.RootCAs, MinVersion: server.MinVersion,
	}
	if client.RootCAs != nil {
		return client
	}
	if server.ClientCAs != nil {
		client.RootCAs = server.ClientCAs.Clone()
	} else if system, err := x509.SystemCertPool(); err == nil {
		client.RootCAs = system
	} else {
		client.RootCAs = x509.NewCertPool()
	}
	for _, chain := range server.Certificates {
		for _, der := range chain.Certificate {
			if certificate, err := x509.ParseCertificate(der); err == nil {
				client.RootCAs.AddCert(certificate)
			}
		}
	}
	return client
}

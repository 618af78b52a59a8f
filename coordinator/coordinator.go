// Package coordinator embeds the transaction coordinator in a program. It is the
// server that the seata-tc command runs, and speaks Seata's gRPC and native
// protocols on one port. It runs alone, or as one node of a replicated cluster.
package coordinator

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"strings"

	"github.com/seatamysql/seatamysql/internal/tc/admin"
	"github.com/seatamysql/seatamysql/internal/tc/engine"
	"github.com/seatamysql/seatamysql/internal/tc/server"
)

// Config configures a Coordinator. Only Dir is required.
type Config struct {
	// Dir holds the locks and decisions, and is created if need be. Only one
	// coordinator can use it at a time. Losing it loses unfinished transactions,
	// except in a cluster, where a node with an empty one gets the state from the others.
	Dir string
	// Listen is the host:port to serve on. The default is 127.0.0.1:8091, and port 0
	// picks a free one.
	Listen string
	// Peers, if set, makes the coordinator a node of a replicated cluster. It lists the host:port
	// of all three or five nodes, this one among them, separated by commas as for clients. They need
	// the same Token, and dial each other with the certificate of TLS, trusting its RootCAs.
	Peers string
	// Advertise is the host:port at which peers and clients reach this coordinator, if that is
	// not Listen, as in a container. It is this node's entry in Peers, and starts its xids.
	Advertise string
	// Admin, if set, is the host:port of the console, Prometheus metrics, health checks,
	// and the API that the seata-tc command uses. Beyond loopback it needs a token,
	// whatever AllowNoToken says, and uses TLS if that is set. In a cluster, that of any node will do.
	Admin string
	// AdminToken must be presented by operators. The default is Token, which lets every client act as one.
	// Give all nodes of a cluster the same, those without Admin too: the leader checks it.
	AdminToken string
	// TLS, if set, is required of every client.
	TLS *tls.Config
	// Token, if set, must be presented by every client.
	Token string
	// AllowNoToken permits listening beyond loopback without a Token. Anyone who
	// can reach the port can then end any transaction.
	AllowNoToken bool
	// Logger gets timeouts, failed phase two and refused clients. Nil is silent.
	Logger *slog.Logger
}

// Coordinator is a running coordinator.
type Coordinator struct {
	server *server.Server
	admin  *admin.Server // may be nil
}

// Start restores the state in config.Dir and serves in the background until Close.
//
// A cluster's node does not wait for its peers, and serves once there is a leader. A mistake
// that only they can show, such as a wrong list of peers, stops it later: watch Done.
func Start(config Config) (*Coordinator, error) {
	var peers []string
	if config.Peers != "" {
		peers = strings.Split(config.Peers, ",")
	}
	running, err := server.Start(server.Config{
		Engine: engine.Config{Dir: config.Dir, Logger: config.Logger},
		Listen: config.Listen, Advertise: config.Advertise, Peers: peers,
		TLS: config.TLS, Token: config.Token, AllowNoToken: config.AllowNoToken,
	})
	if errors.Is(err, server.ErrOpenDoor) {
		return nil, fmt.Errorf("coordinator: %w: set Token, or AllowNoToken", err)
	}
	if err != nil {
		return nil, fmt.Errorf("coordinator: %w", err)
	}
	c := &Coordinator{server: running}
	startAdmin := admin.Start
	if config.Admin == "" {
		startAdmin = admin.StartWithoutAddress
	}
	c.admin, err = startAdmin(running, admin.Config{
		Listen: config.Admin, Dir: config.Dir, Token: cmp.Or(config.AdminToken, config.Token), ClientToken: config.Token,
		TLS: config.TLS, Logger: config.Logger,
	})
	if err != nil {
		return nil, errors.Join(fmt.Errorf("coordinator: %w", err), running.Close())
	}
	return c, nil
}

// Addr returns the host:port that the coordinator listens on.
func (c *Coordinator) Addr() string { return c.server.Addr() }

// AdminAddr returns the host:port of the console, or "" if Config.Admin was not set.
func (c *Coordinator) AdminAddr() string { return c.admin.Addr() }

// Done is closed when the coordinator has stopped: after Close, or by itself because it cannot
// write to its directory, or because its cluster refused or removed it. Close then returns the cause.
func (c *Coordinator) Done() <-chan struct{} { return c.server.Done() }

// Close stops the coordinator and waits for it. Unfinished transactions resume at
// the next Start with the same Dir. A cluster's leader first hands the lead to another node,
// which resumes them. Close may be called more than once.
func (c *Coordinator) Close() error {
	c.admin.Close()
	return c.server.Close()
}

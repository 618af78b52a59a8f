package main

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"strings"
	"unicode"

	"github.com/seatamysql/seatamysql/internal/tc/admin"
	"github.com/seatamysql/seatamysql/internal/tc/engine"
	"github.com/seatamysql/seatamysql/internal/tc/server"
)

type serveCommand struct {
	Listen   string     `default:"${listen}" help:"Address for both protocols, gRPC and native."`
	Admin    string     `placeholder:"ADDR" help:"Address for the console, the API and metrics, or off. The default is ${admin}, if that is free."`
	Data     string     `required:"" placeholder:"DIR" help:"Directory for locks and decisions; created if missing."`
	LogLevel slog.Level `default:"info" help:"One of debug, info, warn and error."`

	Peers     []string `group:"Cluster" sep:"none" placeholder:"A,B,C" help:"Addresses of all three or five nodes of a replicated cluster, this one among them."`
	Advertise string   `group:"Cluster" placeholder:"ADDR" help:"Address at which peers and clients reach this node, if it is not --listen."`

	Token          string `group:"Security" help:"Shared secret that clients must present. Prefer the environment variable, which other users cannot see."`
	TokenFile      string `group:"Security" placeholder:"FILE" help:"File that holds --token, such as a mounted secret."`
	AdminToken     string `group:"Security" help:"Secret that operators must present at the admin address. The default is --token."`
	AdminTokenFile string `group:"Security" placeholder:"FILE" help:"File that holds --admin-token."`
	AllowNoToken   bool   `group:"Security" help:"Serve clients beyond loopback without a token. The admin address always needs one there."`
	TLSCert        string `group:"Security" name:"tls-cert" placeholder:"FILE" help:"PEM certificate chain; makes TLS mandatory."`
	TLSKey         string `group:"Security" name:"tls-key" placeholder:"FILE" help:"PEM key of the certificate."`
	TLSClientCA    string `group:"Security" name:"tls-client-ca" placeholder:"FILE" help:"PEM authorities; clients must present a certificate from one."`
	TLSCA          string `group:"Security" name:"tls-ca" placeholder:"FILE" help:"PEM authorities of the peers' certificates. The default is --tls-client-ca or the system's, and the chain in --tls-cert."`

	MaxConnections  int `group:"Limits" default:"${connections}" help:"Client connections."`
	MaxTransactions int `group:"Limits" default:"${transactions}" help:"Unfinished global transactions."`
	MaxLocks        int `group:"Limits" default:"${locks}" help:"Row locks in all."`
	MaxBranchKeys   int `group:"Limits" default:"${keys}" help:"Lock keys in one branch."`
}

func (c *serveCommand) Run(ctx context.Context, std streams) error {
	options := &slog.HandlerOptions{Level: c.LogLevel}
	logger := slog.New(slog.NewTextHandler(std.err, options))
	if std.json {
		logger = slog.New(slog.NewJSONHandler(std.err, options))
	}
	tlsConfig, err := c.tlsConfig()
	if err != nil {
		return err
	}
	c.Token, err = readToken("--token", c.Token, c.TokenFile)
	if err != nil {
		return err
	}
	c.AdminToken, err = readToken("--admin-token", c.AdminToken, c.AdminTokenFile)
	if err != nil {
		return err
	}
	server, err := c.start(tlsConfig, logger)
	if err != nil {
		return err
	}
	operators, err := c.startAdmin(server, admin.DefaultListen, tlsConfig, logger)
	if err != nil {
		return errors.Join(err, server.Close())
	}
	logger.Info("serving", "addr", server.Addr(), "data", c.Data, "tls", c.TLSCert != "", "version", version())
	select {
	case <-ctx.Done():
		logger.Info("stopping")
	case <-server.Done():
	}
	operators.Close()
	return server.Close()
}

// startAdmin opens no address if it is off, or if nobody chose one and the default is taken,
// as it is when coordinators run side by side.
func (c *serveCommand) startAdmin(server *server.Server, fallback string, tlsConfig *tls.Config, logger *slog.Logger) (*admin.Server, error) {
	config := admin.Config{
		Listen: cmp.Or(c.Admin, fallback), Dir: c.Data, Token: cmp.Or(c.AdminToken, c.Token), ClientToken: c.Token, TLS: tlsConfig, Logger: logger,
	}
	if c.Admin == "off" {
		return admin.StartWithoutAddress(server, config)
	}
	operators, err := admin.Start(server, config)
	_, unavailable := errors.AsType[*net.OpError](err)
	switch {
	case err == nil:
		logger.Info("the console is up", "url", operators.URL())
	case unavailable && c.Admin == "":
		logger.Warn("running without the console, the API and metrics; give them another address with --admin", "error", err)
		return admin.StartWithoutAddress(server, config)
	case errors.Is(err, admin.ErrOpenDoor):
		err = fmt.Errorf("%w: set SEATA_TC_ADMIN_TOKEN or SEATA_TC_TOKEN", err)
	}
	return operators, err
}

func (c *serveCommand) start(tlsConfig *tls.Config, logger *slog.Logger) (*server.Server, error) {
	if min(c.MaxConnections, c.MaxTransactions, c.MaxLocks, c.MaxBranchKeys) < 1 {
		return nil, errors.New("each --max-* limit must be at least 1")
	}
	peers, err := c.peers()
	if err != nil {
		return nil, err
	}
	running, err := server.Start(server.Config{
		Engine: engine.Config{
			Dir: c.Data, Logger: logger,
			Limits: engine.Limits{Transactions: c.MaxTransactions, Locks: c.MaxLocks, KeysPerBranch: c.MaxBranchKeys},
		},
		Listen: c.Listen, Advertise: c.Advertise, Peers: peers,
		TLS: tlsConfig, Token: c.Token, AllowNoToken: c.AllowNoToken, Connections: c.MaxConnections,
	})
	if errors.Is(err, server.ErrOpenDoor) {
		return nil, fmt.Errorf("%w: set SEATA_TC_TOKEN or --token-file, or pass --allow-no-token", err)
	}
	return running, err
}

// peers takes commas, spaces and line ends between the addresses, and any number of them.
func (c *serveCommand) peers() ([]string, error) {
	list := strings.Join(c.Peers, ",")
	peers := strings.FieldsFunc(list, func(r rune) bool { return r == ',' || unicode.IsSpace(r) })
	if len(peers) == 0 && strings.Contains(list, ",") {
		// As from "$A,$B,$C" with none of them set. Three single coordinators would each grant the same locks.
		return nil, errors.New("--peers has commas and no address")
	}
	return peers, nil
}

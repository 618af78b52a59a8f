package apache

import (
	"cmp"
	"context"
	"database/sql"
	_ "embed"
	"fmt"
	"net"
	"strconv"
	"strings"

	"github.com/go-sql-driver/mysql"

	"github.com/seatamysql/seatamysql/internal/testkit/child"
)

// ServerOptions shape a server. The zero value gives one with the file store, on a free port.
type ServerOptions struct {
	JVM
	// Store is the DSN of an existing database, which selects the db store. Its tables are
	// created if they are missing. Servers that share it form a cluster.
	Store string
	// Node tells the ids of a cluster's servers apart: 0 to 1023, and different for each.
	Node int
	// Port is the loopback port for clients. The default is a free one.
	Port int
	// Host is the loopback IPv4 address for clients. The default is 127.0.0.1.
	Host string
	// RaftPeers selects the Raft store. It lists host:port for the Raft traffic of every node, this one
	// included. Each needs a Host of its own, other than 127.0.0.1.
	RaftPeers []string
}

// Server is Apache Seata's coordinator. Kill, Restart and Close must not run at the same time.
type Server struct{ *program }

// StartServer starts a server and waits until it listens. ctx bounds only the start.
func StartServer(ctx context.Context, options ServerOptions) (*Server, error) {
	host := cmp.Or(options.Host, "127.0.0.1")
	if !net.ParseIP(host).IsLoopback() {
		return nil, fmt.Errorf("apache: %q is not a loopback address", host)
	}
	consolePort, err := child.FreePort()
	for err == nil && (options.Port == 0 || options.Port == consolePort) {
		options.Port, err = child.FreePort()
	}
	if err != nil {
		return nil, err
	}
	properties := []string{
		"server.address=127.0.0.1", "server.port=" + strconv.Itoa(consolePort),
		"logging.config=classpath:console-log.xml", "spring.main.banner-mode=off", "loopback.host=" + host,
	}
	mode := "file"
	if options.Store != "" {
		mode = "db"
		store, err := prepareStore(ctx, options.Store)
		if err != nil {
			return nil, fmt.Errorf("apache: preparing the db store: %w", err)
		}
		properties = append(properties, store...)
	}
	flags := []string{"LoopbackServer", "-p", strconv.Itoa(options.Port), "-n", strconv.Itoa(options.Node)}
	if len(options.RaftPeers) > 0 {
		mode = "raft"
		flags = append(flags, "-h", host) // by which it finds itself among the peers
		properties = append(properties, "seata.server.raft.server-addr="+strings.Join(options.RaftPeers, ","))
	}
	p, err := newProgram(ctx, "server", options.JVM, net.JoinHostPort(host, strconv.Itoa(options.Port)), append(properties, "seata.store.mode="+mode),
		append(flags, "-m", mode)...)
	if err != nil {
		return nil, err
	}
	return &Server{p}, nil
}

//go:embed store.sql
var storeSQL string

// prepareStore creates the store's tables and returns the properties that lead to them.
func prepareStore(ctx context.Context, dsn string) ([]string, error) {
	config, err := mysql.ParseDSN(dsn)
	if err != nil {
		return nil, err
	}
	db, err := sql.Open("mysql", dsn)
	if err != nil {
		return nil, err
	}
	defer db.Close()
	for statement := range strings.SplitSeq(strings.TrimSuffix(storeSQL, ";\n"), ";\n") {
		if _, err := db.ExecContext(ctx, statement); err != nil {
			return nil, err
		}
	}
	const prefix = "seata.store.db."
	return []string{
		prefix + "datasource=hikari", prefix + "db-type=mysql", prefix + "driver-class-name=com.mysql.cj.jdbc.Driver",
		prefix + "url=" + jdbcURL(config) + "&rewriteBatchedStatements=true",
		prefix + "user=" + config.User, prefix + "password=" + config.Passwd,
		prefix + "distributed-lock-table=distributed_lock",
	}, nil
}

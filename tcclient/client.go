// Package tcclient connects to a transaction coordinator: this project's or Apache
// Seata's, alone or as a cluster. A program needs one Client, which it passes to
// package tm.
package tcclient

import (
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"

	"github.com/seatamysql/seatamysql/internal/wire/tclink"
	"github.com/seatamysql/seatamysql/observe"
)

// ErrUnreachable matches an error caused by no coordinator answering, or by a
// cluster that has no leader.
var ErrUnreachable = tclink.ErrUnreachable

// Client is a connection to every configured coordinator. It reconnects by
// itself, follows the leader of a cluster, and is safe for concurrent use.
type Client tclink.Client

// Dial connects to addr, which is host:port or a comma-separated list of them. A
// name stands for all of its addresses. Dial returns once one coordinator has
// answered, and fails as soon as all have failed. While the nodes of this project's
// cluster elect a leader, it waits for up to 8 seconds. ctx bounds only that wait.
func Dial(ctx context.Context, addr string, opts ...Option) (*Client, error) {
	c, err := New(addr, opts...)
	if err != nil {
		return nil, err
	}
	if err := (*tclink.Client)(c).Ready(ctx); err != nil {
		_ = c.Close()
		return nil, fmt.Errorf("tcclient: %w", err)
	}
	return c, nil
}

// New is Dial without the wait, for a service that must start while the
// coordinator is down. It fails only for a wrong setting.
func New(addr string, opts ...Option) (*Client, error) {
	config := tclink.FromEnvironment(addr)
	for _, opt := range opts {
		tclink.Option(opt).Apply(&config)
	}
	c, err := tclink.New(config)
	if err != nil {
		return nil, fmt.Errorf("tcclient: %w", err)
	}
	return (*Client)(c), nil
}

// Close disconnects and waits for the client's goroutines. Transactions that it
// leaves undecided roll back at their timeout.
func (c *Client) Close() error { return (*tclink.Client)(c).Close() }

// Resolver finds coordinators, for example in a service registry.
type Resolver interface {
	// Resolve returns the current host:port addresses. It is called every five
	// seconds, and more often while no coordinator answers. After an error or an
	// empty list, the last addresses stay in use.
	Resolve(ctx context.Context) ([]string, error)
}

// Option is a setting of a Client.
type Option tclink.Option

func option(apply func(*tclink.Config)) Option { return Option(tclink.NewOption(apply)) }

// WithProtocol selects "grpc", "tcp" (Seata's native protocol) or the default
// "auto", which is gRPC with our coordinator and tcp with Apache's.
func WithProtocol(protocol string) Option {
	return option(func(c *tclink.Config) { c.Protocol = protocol })
}

// WithTLS encrypts the connections. An empty ServerName is the address's host.
func WithTLS(config *tls.Config) Option {
	return option(func(c *tclink.Config) { c.TLS = config })
}

// WithToken presents the shared token that the coordinator was started with. The
// default is $SEATA_TC_TOKEN, or the file that $SEATA_TC_TOKEN_FILE names.
func WithToken(token string) Option {
	return option(func(c *tclink.Config) { c.SetToken(token) })
}

// WithTokenFile presents the token in a file, without the white space around it.
// The file is read again for each connection, so the secret can be replaced.
func WithTokenFile(path string) Option {
	return option(func(c *tclink.Config) { c.SetTokenFile(path) })
}

// WithApplication names this service to operators, in at most 32 bytes without a
// colon. The default is "seatamysql". A TCC branch is finished only by a client
// of the same name, so give each service that has TCC actions its own.
func WithApplication(name string) Option {
	return option(func(c *tclink.Config) { c.Application = name })
}

// WithGroup sets Seata's transaction service group, in at most 32 bytes. The
// default is "default_tx_group". Our coordinator ignores it.
func WithGroup(group string) Option {
	return option(func(c *tclink.Config) { c.Group = group })
}

// WithResolver takes the addresses from r. The addr argument is then ignored.
func WithResolver(r Resolver) Option {
	return option(func(c *tclink.Config) { c.Resolver = r })
}

// WithLogger reports lost connections, failed phase two and degradation to
// logger. By default the client is silent.
func WithLogger(logger *slog.Logger) Option {
	return option(func(c *tclink.Config) { c.Logger = logger })
}

// WithObserver reports transactions, branches, lock waits and phase two to f.
func WithObserver(f observe.Func) Option {
	return option(func(c *tclink.Config) { c.Observer = f })
}

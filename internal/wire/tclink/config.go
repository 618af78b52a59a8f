// Package tclink is the coordinator client: connections, failover, requests and
// the delivery of phase two to handlers.
package tclink

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"strconv"
	"strings"

	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/observe"
)

// The values of Config.Protocol.
const (
	protocolAuto = "auto"
	protocolGRPC = "grpc"
	protocolTCP  = "tcp"
)

const defaultApplication = "seatamysql"

// The widths of the columns in Apache Seata's database store, which fails or cuts
// beyond them.
const (
	maxIdentity       = 32 // application and group
	maxName           = 128
	maxApacheResource = 256
	maxApacheData     = 2000
)

// Resolver finds coordinators.
type Resolver interface {
	// Resolve returns the current host:port addresses.
	Resolve(ctx context.Context) ([]string, error)
}

// Config says where the coordinators are and how to talk to them.
type Config struct {
	Addrs              string // host:port[,host:port]; may be empty with a Resolver
	Protocol           string // auto, grpc or tcp; empty is auto
	TLS                *tls.Config
	Token              string
	Application, Group string
	Resolver           Resolver // replaces Addrs
	Logger             *slog.Logger
	Observer           observe.Func

	timing timing // tests shorten it
}

// Option changes a Config.
type Option struct{ apply func(*Config) }

// NewOption makes an Option of apply.
func NewOption(apply func(*Config)) Option { return Option{apply} }

// Apply changes c. The zero Option does nothing.
func (o Option) Apply(c *Config) {
	if o.apply != nil {
		o.apply(c)
	}
}

// Validate reports the first setting that is wrong.
func (c Config) Validate() error {
	switch c.Protocol {
	case "", protocolAuto, protocolGRPC, protocolTCP:
	default:
		return fmt.Errorf("seataProtocol is %q: want auto, grpc or tcp", c.Protocol)
	}
	if err := protocol.ValidateToken(c.Token); err != nil {
		return fmt.Errorf("seataToken: %w", err)
	}
	// Apache Seata joins the application to an address with colons, and splits it again.
	if len(c.Application) > maxIdentity || !printable(c.Application) || strings.Contains(c.Application, ":") {
		return fmt.Errorf("the application name %q must be at most %d bytes of printable text without a colon", c.Application, maxIdentity)
	}
	if len(c.Group) > maxIdentity || !printable(c.Group) {
		return fmt.Errorf("the group name %q must be at most %d bytes of printable text", c.Group, maxIdentity)
	}
	if c.Resolver != nil {
		return nil
	}
	for _, addr := range splitAddrs(c.Addrs) {
		if err := validateAddr(addr); err != nil {
			return fmt.Errorf("seataTC: %w", err)
		}
	}
	return nil
}

func printable(text string) bool {
	return protocol.Clip(text, len(text)) == text && !strings.ContainsFunc(text, func(r rune) bool { return !strconv.IsPrint(r) })
}

func splitAddrs(list string) []string {
	addrs := strings.Split(list, ",")
	for i := range addrs {
		addrs[i] = strings.TrimSpace(addrs[i])
	}
	return addrs
}

func validateAddr(addr string) error {
	if strings.Contains(addr, "@") {
		return errors.New("an address holds credentials: want host:port")
	}
	host, port, err := net.SplitHostPort(addr)
	if number, portErr := strconv.ParseUint(port, 10, 16); err != nil || portErr != nil || host == "" || number == 0 {
		return fmt.Errorf("the address %q is not host:port", addr)
	}
	return nil
}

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
	"os"
	"strconv"
	"strings"

	"github.com/seatamysql/seatamysql/internal/wire/credential"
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
	Token, TokenFile   string // at most one
	Application, Group string
	Resolver           Resolver // replaces Addrs
	Logger             *slog.Logger
	Observer           observe.Func

	timing timing // tests shorten it
}

// FromEnvironment returns the settings that a client has unless it is given others.
func FromEnvironment(addrs string) Config {
	return Config{Addrs: addrs, Token: os.Getenv("SEATA_TC_TOKEN"), TokenFile: os.Getenv("SEATA_TC_TOKEN_FILE")}
}

// SetToken replaces any earlier token or token file.
func (c *Config) SetToken(token string) { c.Token, c.TokenFile = token, "" }

// SetTokenFile replaces any earlier token or token file.
func (c *Config) SetTokenFile(path string) { c.Token, c.TokenFile = "", path }

// token is called for each connection, so that a client follows a secret that is replaced.
func (c *Config) token() (string, error) {
	token, err := credential.Token(c.Token, c.TokenFile)
	switch {
	case err == nil:
		return token, nil
	case errors.Is(err, credential.ErrTwoTokens):
		return "", fmt.Errorf("$SEATA_TC_TOKEN and $SEATA_TC_TOKEN_FILE: %w", err)
	case c.TokenFile != "":
		return "", fmt.Errorf("seataTokenFile, WithTokenFile or $SEATA_TC_TOKEN_FILE: %w", err)
	}
	return "", fmt.Errorf("seataToken, WithToken or $SEATA_TC_TOKEN: %w", err)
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
	if _, err := c.token(); err != nil {
		return err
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
	if strings.Contains(addr, "://") {
		return ErrURL
	}
	host, port, err := net.SplitHostPort(addr)
	if number, portErr := strconv.ParseUint(port, 10, 16); err != nil || portErr != nil || host == "" || number == 0 {
		return fmt.Errorf("the address %q is not host:port", addr)
	}
	return nil
}

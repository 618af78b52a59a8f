package driver

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"sync"

	"github.com/go-sql-driver/mysql"

	"github.com/seatamysql/seatamysql/internal/at"
	"github.com/seatamysql/seatamysql/internal/dsn"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
	"github.com/seatamysql/seatamysql/internal/xa"
	"github.com/seatamysql/seatamysql/tcclient"
)

var errClosed = errors.New("seata: the connector is closed")

// Connector makes connections for [database/sql.OpenDB]. Closing the DB closes it.
type Connector struct {
	settings       *dsn.Settings
	config         *mysql.Config // settings.MySQL, with multiStatements if the driver batches
	inner          driver.Connector
	closesWithConn bool

	mu     sync.Mutex
	at     *at.Endpoint
	xa     *xa.Resource // in place of at
	closed bool
}

// Option sets what a DSN cannot hold.
type Option struct{ apply func(*dsn.Settings) }

// WithCoordinator sets options of the connector's client of the coordinator, over those of the DSN.
// Its logger and observer also receive the driver's events.
func WithCoordinator(options ...tcclient.Option) Option {
	return Option{func(s *dsn.Settings) {
		for _, option := range options {
			tclink.Option(option).Apply(&s.Coordinator)
		}
	}}
}

// WithMySQL lets configure change the parsed DSN, for instance to set a dialer or a TLS configuration.
func WithMySQL(configure func(*mysql.Config)) Option {
	return Option{func(s *dsn.Settings) {
		if configure != nil {
			configure(s.MySQL)
		}
	}}
}

// NewConnector returns a connector for a DSN. It does not dial: with its first connection it contacts
// the coordinator, in the background, and from then on carries out phase two for the database.
func NewConnector(dataSourceName string, options ...Option) (*Connector, error) {
	settings, err := dsn.Parse(dataSourceName)
	if err != nil {
		return nil, err
	}
	for _, option := range options {
		if option.apply != nil {
			option.apply(settings)
		}
	}
	if err := settings.Coordinator.Validate(); err != nil {
		return nil, fmt.Errorf("seata: %w", err)
	}
	c := &Connector{settings: settings, config: settings.MySQL.Clone()}
	c.config.MultiStatements = c.config.MultiStatements || batches(settings)
	c.inner, err = mysql.NewConnector(c.config)
	if err != nil {
		return nil, err
	}
	return c, nil
}

// batches reports whether the driver turns multiStatements on for its own use. The plain driver pastes the DSN's
// variables and character set into SET statements, where a semicolon would then start another statement.
func batches(settings *dsn.Settings) bool {
	pasted := settings.MySQL.Clone()
	pasted.User, pasted.Passwd = "", ""
	parameters := pasted.FormatDSN()
	hasSemicolon := strings.Contains(parameters, ";") || strings.Contains(parameters, url.QueryEscape(";"))
	return settings.Batch && !settings.XA && !hasSemicolon
}

// Connect implements [database/sql/driver.Connector].
func (c *Connector) Connect(ctx context.Context) (driver.Conn, error) {
	if c.inner == nil {
		return nil, errors.New("seata: a Connector must come from NewConnector")
	}
	if c.settings.XA {
		return c.connectXA(ctx)
	}
	return c.connectAT(ctx)
}

// Driver implements [database/sql/driver.Connector].
func (*Connector) Driver() driver.Driver { return seataDriver{} }

// Close stops phase two and disconnects from the coordinator. Unfinished branches go to the next instance that opens the database.
func (c *Connector) Close() error {
	c.mu.Lock()
	r, x := c.at, c.xa
	c.at, c.xa = nil, nil
	c.closed = true
	c.mu.Unlock()
	if x != nil {
		return errors.Join(x.Close(), x.Client.Close())
	}
	if r == nil {
		return nil
	}
	return r.Close()
}

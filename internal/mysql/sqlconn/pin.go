package sqlconn

import (
	"context"
	"database/sql/driver"
	"fmt"
	"sync/atomic"

	"github.com/go-sql-driver/mysql"
)

// pinnedDials is how often a pool dials in search of its server, as a load balancer may offer several in turn.
// database/sql repeats the whole three times.
const pinnedDials = 4

// Pin keeps pools of the driver's own connections to one server.
type Pin struct {
	Server Server
	lost   atomic.Bool
}

// Lost reports whether the address led only to other servers at the last try.
func (p *Pin) Lost() bool { return p.lost.Load() }

// Found notes that the address has led to the server again.
func (p *Pin) Found() { p.lost.Store(false) }

// Abandon gives the server up, so that the application's connections to it are not used again.
func (p *Pin) Abandon() { p.lost.Store(true) }

// connect dials until it reaches the server. A nil Pin takes any.
func (p *Pin) connect(ctx context.Context, connector driver.Connector, config *mysql.Config) (*Conn, error) {
	if p == nil {
		return Connect(ctx, connector, config)
	}
	var reached Server
	for range pinnedDials {
		c, err := Connect(ctx, connector, config)
		if err != nil {
			return nil, err
		}
		reached, err = c.Server(ctx)
		if err == nil && reached.ID == p.Server.ID {
			p.Found()
			return c, nil
		}
		_ = c.Close()
		if err != nil {
			return nil, err
		}
	}
	p.Abandon()
	// ErrBadConn makes database/sql drop the application's connection too, and run its statement on a new one.
	return nil, fmt.Errorf("%w: the database's address has moved from the server %s to %s", driver.ErrBadConn, p.Server.Name, reached.Name)
}

// Pin keeps the pool to one server. It must be called before the pool's first use.
func (p *Pool[C]) Pin(pin *Pin) { p.connector.pin = pin }

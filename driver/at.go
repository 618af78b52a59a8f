package driver

import (
	"context"
	"database/sql/driver"
	"errors"

	"github.com/seatamysql/seatamysql/internal/at"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// connectAT makes a connection in the default mode.
func (c *Connector) connectAT(ctx context.Context) (driver.Conn, error) {
	inner, err := sqlconn.Connect(ctx, c.inner, c.config)
	if err != nil {
		return nil, err
	}
	r, err := c.openAT()
	if err != nil {
		return nil, errors.Join(err, inner.Close())
	}
	if c.closesWithConn {
		return r.Manage(inner, c.Close), nil
	}
	return r.Manage(inner, nil), nil
}

func (c *Connector) openAT() (_ *at.Resource, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return nil, errClosed
	}
	if c.at == nil {
		c.at, err = at.Open(c.settings, c.config)
	}
	return c.at, err
}

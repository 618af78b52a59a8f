package driver

import (
	"context"
	"database/sql/driver"
	"errors"
	"time"

	"github.com/seatamysql/seatamysql/internal/at"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// connectAT makes a connection in the default mode.
func (c *Connector) connectAT(ctx context.Context) (driver.Conn, error) {
	dialled := time.Now()
	inner, err := sqlconn.Connect(ctx, c.inner, c.config)
	if err != nil {
		return nil, err
	}
	endpoint, err := c.openAT()
	if err != nil {
		return nil, errors.Join(err, inner.Close())
	}
	var onClose func() error
	if c.closesWithConn {
		onClose = c.Close
	}
	conn, err := endpoint.Adopt(ctx, inner, dialled, onClose)
	if err != nil {
		return nil, errors.Join(err, inner.Close())
	}
	return conn, nil
}

func (c *Connector) openAT() (_ *at.Endpoint, err error) {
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

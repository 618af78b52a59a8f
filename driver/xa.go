package driver

import (
	"context"
	"database/sql/driver"
	"errors"

	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
	"github.com/seatamysql/seatamysql/internal/xa"
)

// connectXA makes a connection for seataMode=xa, which shares nothing with AT mode's.
func (c *Connector) connectXA(ctx context.Context) (driver.Conn, error) {
	r, err := c.openXA()
	if err != nil {
		return nil, err
	}
	conn, err := r.Connect(ctx)
	if err != nil {
		return nil, err
	}
	if legacy, ok := conn.(sqlconn.Legacy); ok && c.closesWithConn {
		return owningConn{conn, legacy, c}, nil
	}
	return conn, nil
}

func (c *Connector) openXA() (*xa.Resource, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return nil, errClosed
	}
	if c.xa != nil {
		return c.xa, nil
	}
	client, err := tclink.New(c.settings.Coordinator)
	if err != nil {
		return nil, err
	}
	c.xa, err = xa.Open(xa.Config{MySQL: c.config, Client: client, Resource: c.settings.Resource(c.config.DBName), LockWait: c.settings.LockWait})
	if err != nil {
		return nil, errors.Join(err, client.Close())
	}
	return c.xa, nil
}

// owningConn closes its connector with itself.
type owningConn struct {
	sqlconn.Inner
	sqlconn.Legacy
	connector *Connector
}

func (c owningConn) Close() error { return errors.Join(c.Inner.Close(), c.connector.Close()) }

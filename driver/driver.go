// Package driver registers "seata-mysql", a database/sql driver that makes MySQL and MariaDB
// take part in Seata's global transactions.
//
// It wraps go-sql-driver/mysql and takes the same DSNs, with some parameters of its own; seataTC names the
// coordinator. A statement whose context carries no xid runs as it does there, and needs no coordinator.
// A statement whose context does, or whose transaction began with one, is either undone exactly if the
// global transaction rolls back, or refused with [ErrUnsupported] before it changes anything.
//
// Package tm puts an xid into a context, and package undo creates the one table that the driver needs.
package driver

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"

	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
)

// ErrUnsupported matches every refusal: a statement, or a table, whose changes could not be undone exactly.
// The message names the cause and the remedy. Nothing has changed, and a local transaction stays usable.
var ErrUnsupported = refusal.Err

func init() { sql.Register("seata-mysql", seataDriver{}) }

type seataDriver struct{}

func (seataDriver) OpenConnector(dsn string) (driver.Connector, error) { return NewConnector(dsn) }

// Open serves callers that bypass database/sql's connectors. The connection owns its connector.
func (seataDriver) Open(dsn string) (driver.Conn, error) {
	connector, err := NewConnector(dsn)
	if err != nil {
		return nil, err
	}
	connector.closesWithConn = true
	c, err := connector.Connect(context.Background())
	if err != nil {
		return nil, errors.Join(err, connector.Close())
	}
	return c, nil
}

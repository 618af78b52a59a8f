// Package inspect looks into an application's database for operators. Only Settle changes anything there.
package inspect

import (
	"database/sql"
	"errors"
	"slices"
	"time"

	"github.com/go-sql-driver/mysql"

	"github.com/seatamysql/seatamysql/internal/dsn"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// patience bounds the wait for a server that does not answer.
const patience = 10 * time.Second

// Database is the database that an application's DSN names. Unlike the driver, it takes no phase-two work.
type Database struct {
	DB   *sql.DB // through go-sql-driver/mysql alone
	Name string

	settings *dsn.Settings
	catalog  *schema.Catalog
	pool     *sqlconn.Pool[*schema.Guard]
}

// Open does not dial. Its errors show no password.
func Open(dataSourceName string) (*Database, error) {
	settings, err := dsn.Parse(dataSourceName)
	if err != nil {
		return nil, err
	}
	config := settings.MySQL.Clone()
	switch {
	case !slices.Contains([]string{"tcp", "tcp4", "tcp6", "unix"}, config.Net): // what was taken for a network may be the password
		return nil, errors.New("invalid DSN: expected user:password@tcp(host:port)/database")
	case config.DBName == "":
		return nil, errors.New("the DSN names no database; add one after the slash")
	}
	config.Timeout, config.ReadTimeout, config.Logger = patience, 3*patience, &mysql.NopLogger{}
	connector, err := mysql.NewConnector(config)
	if err != nil {
		return nil, err
	}
	d := &Database{Name: config.DBName, settings: settings}
	d.catalog, err = schema.NewCatalog(config)
	if err != nil {
		return nil, err
	}
	d.pool, err = sqlconn.NewPool(config, 1, d.catalog.Guard)
	if err != nil {
		return nil, errors.Join(err, d.catalog.Close())
	}
	d.DB = sql.OpenDB(connector)
	return d, nil
}

// Close closes the connections.
func (d *Database) Close() error { return errors.Join(d.DB.Close(), d.pool.Close(), d.catalog.Close()) }

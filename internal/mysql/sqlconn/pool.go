package sqlconn

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"time"

	"github.com/go-sql-driver/mysql"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
)

const (
	// silence is how long one of the driver's own connections may hang before it is given up.
	silence  = 20 * time.Second
	idleTime = time.Minute

	// With foreign keys off a restore cascades into nothing; it checks them itself. Without strict
	// mode it can store whatever the application could; it reads the rows back to be sure.
	knownSession = "SET NAMES utf8mb4, time_zone='+00:00', sql_mode='NO_AUTO_VALUE_ON_ZERO,ALLOW_INVALID_DATES', autocommit=1," +
		" foreign_key_checks=0, unique_checks=1, sql_safe_updates=0, sql_auto_is_null=0, sql_select_limit=" + NoLimit +
		", completion_type=0, innodb_lock_wait_timeout=5, lock_wait_timeout=10"
)

// NoLimit is a LIMIT that overrides sql_select_limit.
const NoLimit = "18446744073709551615"

// Pool holds connections of the driver's own, whose session is known whatever the DSN says.
type Pool[C driver.Conn] struct {
	db        *sql.DB
	connector *poolConnector
}

// NewPool returns a pool of at most size connections, each passed through wrap. It does not dial.
func NewPool[C driver.Conn](config *mysql.Config, size int, wrap func(*Conn) C) (*Pool[C], error) {
	config = config.Clone()
	config.InterpolateParams, config.ClientFoundRows = false, false
	config.ReadTimeout, config.WriteTimeout = silence, silence
	if config.Timeout == 0 {
		config.Timeout = silence
	}
	inner, err := mysql.NewConnector(config)
	if err != nil {
		return nil, err
	}
	connector := &poolConnector{Connector: inner, config: config, wrap: func(c *Conn) driver.Conn { return wrap(c) }}
	db := sql.OpenDB(connector)
	db.SetMaxOpenConns(size)
	db.SetMaxIdleConns(size)
	db.SetConnMaxIdleTime(idleTime)
	return &Pool[C]{db, connector}, nil
}

// Do lends a connection to use. After an error the connection is closed, which ends its transaction.
func (p *Pool[C]) Do(ctx context.Context, use func(C) error) error {
	conn, err := p.db.Conn(ctx)
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close() }()
	rawErr := conn.Raw(func(raw any) error {
		c, ok := raw.(C)
		if !ok {
			return errors.New("seata: the pool holds a connection of another kind")
		}
		if err = use(c); err != nil {
			return driver.ErrBadConn
		}
		return nil
	})
	if err != nil {
		return err
	}
	return rawErr
}

// Close closes the connections.
func (p *Pool[C]) Close() error { return p.db.Close() }

type poolConnector struct {
	driver.Connector
	config *mysql.Config
	wrap   func(*Conn) driver.Conn
	pin    *Pin // may be nil
}

func (p *poolConnector) Connect(ctx context.Context) (driver.Conn, error) {
	c, err := p.pin.connect(ctx, p.Connector, p.config)
	if err != nil {
		return nil, err
	}
	// READ COMMITTED takes no gap locks, which would hold up the application. A statement-based binary log forbids it.
	level := "REPEATABLE READ"
	err = c.Run(ctx, Text(knownSession), Select("SELECT "+AsBinary("@@log_bin AND @@binlog_format='STATEMENT'"), func(row rowimage.Row) error {
		if string(row[0]) == "0" {
			level = "READ COMMITTED"
		}
		return nil
	}))
	if err == nil {
		err = c.Exec(ctx, "SET SESSION TRANSACTION ISOLATION LEVEL "+level)
	}
	if err == nil {
		err = c.liftLimits(ctx)
	}
	if err != nil {
		_ = c.Close()
		return nil, err
	}
	return p.wrap(c), nil
}

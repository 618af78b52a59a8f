package schema

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/go-sql-driver/mysql"
	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

const (
	maxTables          = 4096
	catalogConnections = 2
)

// Catalog reads table definitions on connections of its own: inside the application's transaction,
// MySQL's information_schema would show an old snapshot. It is safe for concurrent use.
type Catalog struct {
	pool   *sqlconn.Pool[*sqlconn.Conn]
	tables *lru.Cache[plan.Name, *Table]
	// baseTables holds the names that were not views when they were last looked at.
	baseTables *lru.Cache[spelling, struct{}]
	server     atomic.Pointer[server]
	tripsKnown atomic.Pointer[bool]
}

// NewCatalog returns the catalog of the server that config names. It does not dial.
func NewCatalog(config *mysql.Config) (*Catalog, error) {
	tables, err := lru.New[plan.Name, *Table](maxTables)
	if err != nil {
		return nil, err
	}
	baseTables, err := lru.New[spelling, struct{}](maxTables)
	if err != nil {
		return nil, err
	}
	pool, err := sqlconn.NewPool(config, catalogConnections, func(c *sqlconn.Conn) *sqlconn.Conn { return c })
	return &Catalog{pool: pool, tables: tables, baseTables: baseTables}, err
}

// Close closes the catalog's connections.
func (c *Catalog) Close() error { return c.pool.Close() }

// Do lends one of the catalog's connections, which has the pool's own session and no open transaction.
// There are few of them, so use must be brief and must not call the catalog. After an error the connection is closed.
func (c *Catalog) Do(ctx context.Context, use func(*sqlconn.Conn) error) error {
	return c.pool.Do(ctx, use)
}

// Tables returns the names of the tables and views in a database.
func (c *Catalog) Tables(ctx context.Context, database string) (names []plan.Name, err error) {
	err = c.pool.Do(ctx, func(conn *sqlconn.Conn) error {
		return conn.Run(ctx, sqlconn.Select("SELECT "+sqlconn.AsBinary("table_name")+" FROM information_schema.tables WHERE table_schema="+
			rowimage.String(database)+" ORDER BY 1", func(row rowimage.Row) error {
			names = append(names, plan.Name{Schema: database, Name: string(row[0])})
			return nil
		}))
	})
	return names, err
}

// Load returns a definition that was the table's at some moment during the call.
func (c *Catalog) Load(ctx context.Context, name plan.Name) (*Table, error) {
	asked := time.Now()
	var table *Table
	err := c.pool.Do(ctx, func(conn *sqlconn.Conn) error {
		s, err := c.serverOf(ctx, conn)
		if err != nil {
			return err
		}
		table, _ = c.tables.Get(name)
		if table != nil && table.confirmed.Load().After(asked) { // by a call that was ahead in the pool's queue
			return nil
		}
		// The parts come from several queries, so a version counts only once it has been read twice.
		const attempts = 5
		for range attempts {
			began := time.Now()
			now, err := read(ctx, conn, s, name)
			if err != nil {
				return err
			}
			if table != nil && table.fingerprint == now.fingerprint {
				table.confirmed.Store(&began)
				c.tables.Add(name, table)
				return nil
			}
			table = now
		}
		return fmt.Errorf("seata: the definition of %s keeps changing; try again", Qualified(name))
	})
	return table, err
}

// showEverything overrides the settings with which a DSN or the server can abridge a definition.
const showEverything = "SET sql_quote_show_create=1 /*!80030 ,show_gipk_in_create_table_and_information_schema=1 */"

// read reads all that a table's model depends on, and sums it up in the fingerprint.
func read(ctx context.Context, conn *sqlconn.Conn, s *server, name plan.Name) (*Table, error) {
	t := &Table{Name: s.fold(name), SQL: Qualified(name), mariaDB: s.mariaDB, countsTriggers: s.countsTriggers, overrides: s.overrides}
	var source string
	var grants []string
	queries := []*sqlconn.Query{sqlconn.Text(showEverything), showCreate(t.SQL, keep(&source)), t.readTriggers(), s.readRole(&t.role)}
	if !s.mariaDB { // MariaDB lists a table's triggers for every account that can write to it.
		queries = append(queries, sqlconn.Select("SHOW GRANTS", func(row rowimage.Row) error {
			grants = append(grants, string(row[0]))
			return nil
		}))
	}
	if err := conn.Run(ctx, queries...); err != nil {
		return nil, err
	}
	t.parse(splitDefinition(source), s)
	if err := t.compareMembers(ctx, conn); err != nil {
		return nil, err
	}
	for _, fk := range t.Parents {
		fk.Parent = s.fold(fk.Parent)
	}
	if err := t.compareParents(ctx, conn, s); err != nil {
		return nil, err
	}
	t.Blind = !s.mariaDB && !t.View && len(t.Triggers) == 0 && !grantsTrigger(grants, t.Name)
	if err := t.readChildren(ctx, conn, s); err != nil {
		return nil, err
	}
	t.fingerprint = fmt.Sprint(source, t.Triggers, t.Blind, t.role, t.family)
	for _, fk := range slices.Concat(t.Children, t.Parents) {
		plain := *fk
		plain.Unlike = nil // It would be printed as an address.
		t.fingerprint += fmt.Sprint(plain, fk.Unlike != nil)
	}
	return t, nil
}

func keep(text *string) func(string) error {
	return func(received string) error {
		*text = received
		return nil
	}
}

func where(schemaField, tableField string, name plan.Name) string {
	return " WHERE " + schemaField + "=" + rowimage.String(name.Schema) + " AND " + tableField + "=" + rowimage.String(name.Name)
}

// showCreate returns a query for a table's definition, less its next AUTO_INCREMENT value.
func showCreate(table string, receive func(definition string) error) *sqlconn.Query {
	return sqlconn.Select("SHOW CREATE TABLE "+table, func(row rowimage.Row) error {
		definition := string(row[1])
		columns := max(strings.Index(definition, "\n)"), 0)
		if before, after, found := strings.Cut(definition[columns:], " AUTO_INCREMENT="); found {
			definition = definition[:columns] + before + strings.TrimLeft(after, "0123456789")
		}
		return receive(definition)
	})
}

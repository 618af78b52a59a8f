package schema

import (
	"context"
	"fmt"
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
	// hiddenBody stands for the body of a trigger that the user may not read.
	hiddenBody = "_seata_hidden"
)

// Catalog reads table definitions on connections of its own: inside the application's transaction,
// MySQL's information_schema would show an old snapshot. It is safe for concurrent use.
type Catalog struct {
	pool   *sqlconn.Pool[*sqlconn.Conn]
	tables *lru.Cache[plan.Name, *Table]
	// baseTables holds the names that are known not to be views, and until when.
	baseTables *lru.Cache[spelling, time.Time]
	// unprivileged says that the user lacks PROCESS, and with it InnoDB's quick list of foreign keys.
	unprivileged atomic.Bool
	tripsKnown   atomic.Pointer[bool]
}

// NewCatalog returns the catalog of the server that config names. It does not dial.
func NewCatalog(config *mysql.Config) (*Catalog, error) {
	tables, err := lru.New[plan.Name, *Table](maxTables)
	if err != nil {
		return nil, err
	}
	baseTables, err := lru.New[spelling, time.Time](maxTables)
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
	var table *Table
	err := c.pool.Do(ctx, func(conn *sqlconn.Conn) error {
		const attempts = 5
		table, _ = c.tables.Get(name)
		for range attempts {
			now, err := c.glance(ctx, conn, name)
			if err != nil {
				return err
			}
			if table != nil && table.fingerprint == now.fingerprint {
				c.tables.Add(name, table)
				return nil
			}
			table = now // the next glance confirms that nothing changed meanwhile
			if err := describe(ctx, conn, table); err != nil {
				return err
			}
		}
		return fmt.Errorf("seata: the definition of %s keeps changing; try again", Qualified(name))
	})
	return table, err
}

// glance reads just enough of a table to tell one version from another.
func (c *Catalog) glance(ctx context.Context, conn *sqlconn.Conn, name plan.Name) (*Table, error) {
	session, err := conn.Session(ctx)
	if err != nil {
		return nil, err
	}
	t := &Table{Name: name, SQL: Qualified(name), Triggers: map[Event]string{}}
	queries := []*sqlconn.Query{
		showCreate(t.SQL, func(definition string) error {
			t.fingerprint = definition
			return nil
		}),
		sqlconn.Select("SELECT "+sqlconn.AsBinary("event_manipulation", "trigger_name", "action_timing", "IFNULL(action_statement,'"+hiddenBody+"')")+
			" FROM information_schema.triggers"+where("event_object_schema", "event_object_table", name)+" ORDER BY 1,2", func(row rowimage.Row) error {
			t.Triggers[Event(row[0])] = string(row[1])
			if Event(row[0]) == OnInsert && string(row[2]) == "BEFORE" {
				t.rekeys = true
				t.beforeInsert += strings.ToLower(string(row[3]))
			}
			t.fingerprint += rowimage.Join(row)
			return nil
		}),
	}
	var grants []string
	if !session.MariaDB {
		queries = append(queries, sqlconn.Select("SHOW GRANTS", func(row rowimage.Row) error {
			grants = append(grants, string(row[0]))
			return nil
		}))
	}
	quick := session.MariaDB && !c.unprivileged.Load() && isPlain(name.Schema+name.Name)
	children := childrenSQL(name, quick)
	err = conn.Run(ctx, append(queries, sqlconn.Select(children, func(row rowimage.Row) error {
		t.childrenSum = string(row[0])
		t.fingerprint += t.childrenSum
		return nil
	}))...)
	if quick && sqlconn.IsError(err, sqlconn.ErrAccessDenied) {
		c.unprivileged.Store(true)
		return c.glance(ctx, conn, name)
	}
	if session.MariaDB { // in MySQL a new child alters its parent too
		t.childrenSQL = children
	} else if err == nil && len(t.Triggers) == 0 && !GrantsTrigger(grants, name) && strings.HasPrefix(t.fingerprint, "CREATE TABLE") && name.Name != "undo_log" {
		err = inferTriggers(ctx, conn, t)
	}
	return t, err
}

// noChildren is what childrenSQL gives for a table that nothing references.
const noChildren = "0/0"

// childrenSQL returns a query for a checksum of the foreign keys that reference a table.
func childrenSQL(name plan.Name, quick bool) string {
	fields := "constraint_schema,table_name,constraint_name,update_rule,delete_rule,unique_constraint_name"
	from := "referential_constraints" + where("unique_constraint_schema", "referenced_table_name", name)
	if quick {
		fields, from = "id,for_name,n_cols,type", "innodb_sys_foreign WHERE ref_name="+rowimage.String(name.Schema+"/"+name.Name)
	}
	return "SELECT CAST(CONCAT(COUNT(*),'/',BIT_XOR(CRC32(CONCAT_WS('/'," + fields + ")))) AS BINARY) FROM information_schema." + from + " LIMIT 1"
}

// isPlain reports whether InnoDB spells a name as SQL does.
func isPlain(name string) bool {
	return strings.Trim(strings.ToLower(name), "abcdefghijklmnopqrstuvwxyz0123456789_") == ""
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

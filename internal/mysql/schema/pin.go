package schema

import "github.com/seatamysql/seatamysql/internal/mysql/sqlconn"

// Pin keeps the catalog to one server, wherever its address leads later. It must be called before any other use.
func (c *Catalog) Pin(pin *sqlconn.Pin) { c.pool.Pin(pin) }

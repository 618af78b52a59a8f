package at

import "github.com/seatamysql/seatamysql/internal/at/undolog"

// UndoSource lets undo.Read decode Java's records.
func (c *conn) UndoSource() undolog.Source {
	return undolog.Source{Guard: c.db, Home: c.resource.Home(), JavaZone: c.resource.JavaZone}
}

package driver_test

import (
	"context"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/seatamysql/seatamysql/driver"
	"github.com/seatamysql/seatamysql/tm"
)

// The server computes a stored column anew at each write of its row, and this one from the day's date.
func TestARollbackStopsIfItWouldChangeAStoredColumnThatTheBranchLeftAlone(t *testing.T) {
	w := newWorld(t, "CREATE TABLE shift (id INT PRIMARY KEY, starts TIME, note INT, at DATETIME AS (starts) STORED)")
	conn := pin(t, w.open(""))
	execAll(t.Context(), t, conn, "SET timestamp = 1700000000", "INSERT INTO shift (id, starts, note) VALUES (1, '09:00', 0)")
	before := w.Column("SELECT at FROM shift")
	ctx, global := w.begin()
	execAll(ctx, t, conn, "UPDATE shift SET note = 1 WHERE id = 1")
	assert.ErrorIs(t, global.Rollback(t.Context()), tm.ErrRollbackFailed)
	assert.Equal(t, before, w.Column("SELECT at FROM shift"))
}

func TestAnOutsideWriteToAnotherInputOfAStoredColumnSurvives(t *testing.T) {
	w := newWorld(t, "CREATE TABLE u (id INT PRIMARY KEY, enabled BOOL, blocked BOOL, note INT, active BOOL AS (enabled AND NOT blocked) STORED)",
		"INSERT INTO u (id, enabled, blocked, note) VALUES (1, 1, 1, 0), (2, 1, 1, 0)")
	holder := w.undecided("UPDATE u SET enabled = 0 WHERE id = 1", "UPDATE u SET note = 1 WHERE id = 2")
	w.Exec("UPDATE u SET blocked = 0")
	w.end(holder, false)
	assert.Equal(t, []string{"1,0,0,1", "1,0,0,1"}, w.Column("SELECT CONCAT_WS(',', enabled, blocked, note, active) FROM u"))
}

// Java's format does not name the writer's zone, to which MySQL converts a time with an offset.
func TestJavasFormatRefusesAStoredColumnThatNeedsTheWritersZone(t *testing.T) {
	w := newWorld(t, "CREATE TABLE line (id INT PRIMARY KEY, stamp VARCHAR(40), note INT, h INT AS (HOUR(stamp)) STORED)",
		"INSERT INTO line (id, stamp, note) VALUES (1, '2021-01-03 20:00:00', 0)")
	for zone, refused := range map[string]bool{"+00:00": false, "+08:00": !w.IsMariaDB()} {
		conn := pin(t, w.open("seataUndoFormat=jackson"))
		execAll(t.Context(), t, conn, "SET time_zone = '"+zone+"'")
		w.undone(func(ctx context.Context) {
			assert.ErrorIs(t, exec(ctx, conn, "UPDATE line SET note = 1"), either(refused, driver.ErrUnsupported, nil), zone)
		})
	}
}

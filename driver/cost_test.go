package driver_test

import (
	"bytes"
	"encoding/binary"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/testkit/relay"
	"github.com/seatamysql/seatamysql/tm"
)

func TestRoundTripsOfAWriteByKey(t *testing.T) {
	const writes = 50
	for name, c := range map[string]struct {
		params, query string
		trips         int
	}{
		"update":                            {"interpolateParams=true", "UPDATE a SET m = m + 1, note = ? WHERE id = ?", 2},
		"delete":                            {"interpolateParams=true", "DELETE FROM a WHERE note <> ? AND id = ?", 2},
		"insert":                            {"interpolateParams=true", "INSERT INTO b (note, id) VALUES (?, ?)", 2},
		"update by numbers":                 {"", "UPDATE a SET m = m + 1 WHERE id = ?", 2},
		"update by a text key":              {"interpolateParams=true", "UPDATE c SET n = n + 1 WHERE name = ? AND id = ?", 2},
		"update by a text key, not inlined": {"", "UPDATE c SET n = n + 1 WHERE name = ? AND id = ?", 4},
		"update, not inlined":               {"", "UPDATE a SET m = m + 1, note = ? WHERE id = ?", 4},
		"delete, not inlined":               {"", "DELETE FROM a WHERE note <> ? AND id = ?", 4},
		"insert, not inlined":               {"", "INSERT INTO b (note, id) VALUES (?, ?)", 4},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, accounts, fill(0, writes), "CREATE TABLE b (id INT PRIMARY KEY, note CHAR(9))",
				"CREATE TABLE c (name VARCHAR(9), id INT, n INT, PRIMARY KEY (name, id))", "INSERT INTO c SELECT 'x', id, m FROM a")
			args := func(id int) []any { return []any{"x", id}[2-strings.Count(c.query, "?"):] }
			toDatabase, through := w.relayDatabase()
			toCoordinator := relay.Start(t, w.addr)
			db := w.open(c.params+"&seataProtocol=tcp&seataTC="+toCoordinator.Addr(), through)
			db.SetMaxOpenConns(1)

			// Warm both phases.
			ctx, global := w.begin()
			require.NoError(t, exec(ctx, db, c.query, args(0)...))
			w.end(global, true)
			w.settled()

			var requests, deletes atomic.Int32
			toCoordinator.SetFilter(func(d relay.Direction, data []byte) relay.Verdict {
				if d == relay.ToServer {
					requests.Add(countRequests(data))
				}
				return relay.Pass
			})
			toDatabase.SetFilter(func(d relay.Direction, data []byte) relay.Verdict {
				if d == relay.ToServer && bytes.Contains(data, []byte("DELETE FROM `"+w.Name+"`.`undo_log`")) {
					deletes.Add(1)
				}
				return relay.Pass
			})
			start := toDatabase.RoundTrips()
			var globals []*tm.Transaction
			for id := 1; id <= writes; id++ {
				ctx, global := w.begin()
				// As in another service. An early branch takes more requests if a slow machine lets it expire.
				ctx = tm.WithXID(ctx, tm.XID(ctx))
				require.NoError(t, exec(ctx, db, c.query, args(id)...))
				globals = append(globals, global)
			}
			assert.LessOrEqual(t, toDatabase.RoundTrips()-start-int(deletes.Load()), c.trips*writes, "phase one")
			assert.EqualValues(t, writes, requests.Load(), "requests to the coordinator")

			// Held back, the commits arrive together however slow the machine is.
			start = toDatabase.RoundTrips()
			toDatabase.Hang()
			for _, global := range globals {
				w.end(global, true)
			}
			toDatabase.Resume()
			w.settled()
			assert.LessOrEqual(t, float64(toDatabase.RoundTrips()-start)/writes, 0.2, "clean-up")
		})
	}
}

// countRequests counts the requests among some frames. On a busy machine a request can arrive in one piece with a ping.
func countRequests(frames []byte) (n int32) {
	const lengthAt, kindAt, request = 3, 9, 0
	for at := 0; at+kindAt < len(frames); at += max(int(binary.BigEndian.Uint32(frames[at+lengthAt:])), kindAt) {
		if frames[at+kindAt] == request {
			n++
		}
	}
	return n
}

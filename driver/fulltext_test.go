package driver_test

import (
	"context"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/driver"
	"github.com/seatamysql/seatamysql/tm"
)

// After a write to another table, MariaDB's ROLLBACK TO forgets a FULLTEXT index. Rows then go missing from it, or the server crashes.

func newPostWorld(t *testing.T) *world {
	return newWorld(t, accounts, funds,
		"CREATE TABLE post (id INT PRIMARY KEY, place INT UNIQUE, body VARCHAR(20), twice INT AS (place * 2) STORED, FULLTEXT (body))",
		"INSERT INTO post (id, place, body) VALUES (1, 1, 'apple'), (2, 2, 'apple'), (3, 3, 'apple')")
}

func (w *world) assertIndexAgrees() {
	w.t.Helper()
	for _, word := range []string{"apple", "pear"} {
		found := w.Column("SELECT id FROM post WHERE MATCH (body) AGAINST (? IN BOOLEAN MODE) ORDER BY id", word)
		assert.Equal(w.t, w.Column("SELECT id FROM post WHERE body = ? ORDER BY id", word), found, word)
	}
}

func TestARollbackKeepsAFullTextIndexWhole(t *testing.T) {
	w := newPostWorld(t)
	for _, shift := range []string{
		"UPDATE post SET place = place - 1, body = 'pear' ORDER BY place",
		"UPDATE post SET place = place - 1, id = IF(id = 3, 9, id) ORDER BY place",
		"UPDATE post SET place = place + 1, body = 'pear' ORDER BY place DESC",
	} {
		w.undone(func(ctx context.Context) { require.NoError(t, inTx(ctx, w.db, shift, withdraw)) })
		w.assertIndexAgrees()
	}
}

func TestARollbackThatStopsKeepsAFullTextIndexWhole(t *testing.T) {
	w := newPostWorld(t)
	ctx, global := w.begin()
	require.NoError(t, inTx(ctx, w.db, "UPDATE post SET id = 9, place = 9 WHERE id = 1", withdraw))
	w.Exec("UPDATE post SET place = 1 WHERE id = 2")
	require.ErrorIs(t, global.Rollback(t.Context()), tm.ErrRollbackFailed)
	w.assertIndexAgrees()
}

func TestAStatementThatRunsTwiceKeepsAFullTextIndexWhole(t *testing.T) {
	w := newPostWorld(t)
	db := w.open(w.readCommitted())
	const addPost = "INSERT INTO post (id, body) VALUES (4, 'apple')"
	// No row has the second key, so the driver takes the statement back, checks that key, and runs it again.
	for _, statement := range []string{"DELETE FROM post WHERE id IN (1, 99)", "UPDATE post SET body = 'pear' WHERE id IN (1, 99)"} {
		w.undone(func(ctx context.Context) {
			before := w.Snapshot()
			err := inTx(ctx, db, withdraw, statement)
			if w.IsMariaDB() {
				require.ErrorContains(t, err, "FULLTEXT")
				require.NotErrorIs(t, err, driver.ErrUnsupported, "a refusal would leave the Tx usable")
				assert.Equal(t, before, w.Snapshot())
			} else {
				require.NoError(t, err)
			}
			w.assertIndexAgrees()
		})
		for _, statements := range [][]string{{statement, withdraw}, {withdraw, addPost, statement}} {
			w.undone(func(ctx context.Context) {
				require.NoError(t, inTx(ctx, db, statements...))
				w.assertIndexAgrees()
			})
			w.assertIndexAgrees()
		}
	}
}

func TestAnErrorOnAFullTextTableLeavesTheTxUsable(t *testing.T) {
	w := newPostWorld(t)
	w.undone(func(ctx context.Context) {
		tx := beginTx(ctx, t, w.db)
		execAll(ctx, t, tx, withdraw)
		const duplicate = 1062
		assert.EqualValues(t, duplicate, serverError(t, exec(ctx, tx, "UPDATE post SET body = 'pear', place = 7")))
		execAll(ctx, t, tx, "DELETE FROM post WHERE id = 1")
		require.NoError(t, tx.Commit())
		w.assertIndexAgrees()
	})
	w.assertIndexAgrees()
}

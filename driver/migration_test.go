package driver_test

import (
	"context"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/tm"
)

// The rival's deposit gives the row the very balance that the holder found. To count it as restored would lose the deposit.
func TestARivalsWriteUnderANewKeyIsNotTakenForARestore(t *testing.T) {
	for name, c := range map[string]struct{ table, migration string }{
		"a wider key":     {"(k CHAR(1) PRIMARY KEY, part INT NOT NULL DEFAULT 1, m INT)", "DROP PRIMARY KEY, ADD PRIMARY KEY (k, part)"},
		"a surrogate key": {"(k CHAR(1) NOT NULL UNIQUE, m INT)", "ADD id INT AUTO_INCREMENT PRIMARY KEY"},
		"another charset": {"(k CHAR(1) PRIMARY KEY, m INT) CHARSET latin1", "CONVERT TO CHARACTER SET utf8mb4"},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, "CREATE TABLE t "+c.table, "INSERT INTO t (k, m) VALUES ('é', 1000)")
			holder := w.undecided("UPDATE t SET m = m - 100")
			w.Exec("ALTER TABLE t " + c.migration)
			require.NoError(t, w.run(func(ctx context.Context) error { return exec(ctx, w.db, "UPDATE t SET m = m + 100") }))
			err := holder.Rollback(t.Context())
			assert.ErrorIs(t, err, tm.ErrRollbackFailed)
			assert.ErrorContains(t, err, "key may have changed")
		})
	}
}

func TestAnInsertedRowUnderANewKeyIsNotTakenForDeleted(t *testing.T) {
	for _, migration := range []string{
		"DROP PRIMARY KEY, DROP id, CHANGE successor id INT NOT NULL, ADD PRIMARY KEY (id)",
		"MODIFY id INT AUTO_INCREMENT",
	} {
		w := newWorld(t, "CREATE TABLE t (id INT PRIMARY KEY, successor INT NOT NULL)")
		holder := w.undecided("INSERT INTO t VALUES (0, 1000)")
		w.Exec("ALTER TABLE t " + migration)
		assert.ErrorIs(t, holder.Rollback(t.Context()), tm.ErrRollbackFailed, migration)
	}
}

func TestARowThatWasPutBackCountsAsRestoredIfTheKeyIsAsItWas(t *testing.T) {
	w := newWorld(t)
	holder := w.undecided(withdraw, "INSERT INTO a (id, m) VALUES (6, 1)")
	w.Exec("ALTER TABLE a ADD extra INT, ADD INDEX (m)", "UPDATE a SET m = 1000", "DELETE FROM a WHERE id = 6")
	w.end(holder, false)
	w.settled()
}

func TestATimeThatIsGivenADateStopsTheRollback(t *testing.T) {
	for _, kind := range []string{"DATETIME", "TIMESTAMP NULL"} {
		w := newWorld(t, "CREATE TABLE t (id INT PRIMARY KEY, v TIME)", "INSERT INTO t VALUES (1, '01:02:03')")
		holder := w.undecided("DELETE FROM t")
		w.Exec("ALTER TABLE t MODIFY v " + kind)
		assert.ErrorIs(t, holder.Rollback(t.Context()), tm.ErrRollbackFailed, kind)
	}
}

func TestADocumentThatCannotBeReadBackIsNotRetriedForEver(t *testing.T) {
	for _, kind := range []string{"BLOB", "ENUM('2')", "ENUM('a')"} {
		w := newWorld(t, "CREATE TABLE t (id INT PRIMARY KEY, v JSON)", "INSERT INTO t VALUES (1, '2')")
		if w.IsMariaDB() { // Its JSON is text.
			return
		}
		holder := w.undecided("DELETE FROM t")
		w.Exec("ALTER TABLE t MODIFY v " + kind)
		assert.ErrorIs(t, holder.Rollback(t.Context()), tm.ErrRollbackFailed, kind)
	}
}

func TestARowWhoseKeyWasChangedDoesNotLoseAnAddedColumn(t *testing.T) {
	w := newWorld(t)
	holder := w.undecided("UPDATE a SET id = id + 10 WHERE id < 3")
	w.Exec("ALTER TABLE a ADD rate INT DEFAULT 5, ADD cents INT")
	w.end(holder, false)
	assert.Equal(t, []string{"5", "5"}, w.Column("SELECT rate FROM a WHERE id < 3"))

	holder = w.undecided("UPDATE a SET id = 11 WHERE id = 1")
	w.Exec("ALTER TABLE a ADD owner INT", "UPDATE a SET owner = 7")
	err := holder.Rollback(t.Context())
	assert.ErrorIs(t, err, tm.ErrRollbackFailed)
	assert.ErrorContains(t, err, "added since")
	assert.Equal(t, []string{"7"}, w.Column("SELECT owner FROM a WHERE id = 11"))
}

func TestACascadeIntoTheCopyOfAnOnlineSchemaChangeIsUndone(t *testing.T) {
	const child = " (id INT PRIMARY KEY, p INT, FOREIGN KEY (p) REFERENCES parent (id) ON DELETE CASCADE ON UPDATE CASCADE)"
	for name, c := range map[string]struct {
		copy   string
		ending []string
	}{
		"it goes on":     {"_item_new", nil},
		"it swaps":       {"_item_new", []string{"RENAME TABLE item TO _item_old, _item_new TO item", "DROP TABLE _item_old"}},
		"it is given up": {"__item_new", []string{"DROP TABLE __item_new"}},
		"it has swapped": {"_item_old", []string{"DROP TABLE _item_old"}},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, "CREATE TABLE parent (id INT PRIMARY KEY)", "CREATE TABLE item"+child, "CREATE TABLE "+c.copy+child,
				"INSERT INTO parent VALUES (1), (2)", "INSERT INTO item VALUES (10, 1), (20, 2)", "INSERT INTO "+c.copy+" SELECT * FROM item")
			holder := w.undecided("DELETE FROM parent WHERE id = 1", "UPDATE parent SET id = 3 WHERE id = 2")
			for _, statement := range c.ending {
				w.Exec(statement)
			}
			w.end(holder, false)
			w.settled()
			assert.Equal(t, []string{"1", "2"}, w.Column("SELECT id FROM parent ORDER BY id"))
			assert.Equal(t, []string{"1", "2"}, w.Column("SELECT p FROM item ORDER BY id"))
			if c.ending == nil {
				assert.Equal(t, []string{"1", "2"}, w.Column("SELECT p FROM "+c.copy+" ORDER BY id"))
			}
		})
	}
}

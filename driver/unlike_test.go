package driver_test

import (
	"context"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/driver"
	"github.com/seatamysql/seatamysql/lock"
	"github.com/seatamysql/seatamysql/tm"
)

// unlikePair is two types, each with a value that InnoDB stores as it does the other's.
type unlikePair struct{ parent, parentValue, child, childValue string }

func (p unlikePair) world(t *testing.T) (w *world, addParent, addChild string) {
	w = newWorld(t, "CREATE TABLE parent (k VARCHAR(3), v "+p.parent+" NOT NULL, PRIMARY KEY (k, v))",
		"CREATE TABLE child (id INT PRIMARY KEY, k VARCHAR(3), v "+p.child+" NULL, FOREIGN KEY (k, v) REFERENCES parent (k, v))")
	return w, "INSERT INTO parent VALUES ('a', " + p.parentValue + ")", "INSERT INTO child VALUES (1, 'A', " + p.childValue + ")"
}

// The server itself confirms each pair, by accepting the child.
func TestAForeignKeyBetweenUnlikeTypesIsLockedAsItIsStored(t *testing.T) {
	pairs := []unlikePair{
		{"ENUM('a','b','c')", "3", "ENUM('c','b','a')", "3"},
		{"ENUM('a','b','c')", "3", "TINYINT UNSIGNED", "3"},
		{"TINYINT UNSIGNED", "3", "SET('x','y')", "3"},
		{"BIT(7)", "x'03'", "BINARY(1)", "x'03'"},
		{"YEAR", "2024", "TINYINT UNSIGNED", "124"},
		{"MEDIUMINT", "1036381", "DATE", "'2024-02-29'"},
		{"DECIMAL(3,1)", "1.5", "DECIMAL(4,2)", "1.05"},
		{"DECIMAL(14,4)", "-1234567890.1234", "VARBINARY(9)", "x'7EF204C72DFB2D'"},
		{"DECIMAL(4,2)", "46.48", "BIT(16)", "x'AE30'"},
		{"DATETIME(3)", "'2024-02-29 01:02:03.456'", "BINARY(7)", "x'99B2BA108311D0'"},
		{"TIME(1)", "'-00:00:01.1'", "BINARY(4)", "x'7FFFFEF6'"},
		{"BINARY(4)", "x'65000000'", "TIMESTAMP", "FROM_UNIXTIME(1694498816)"},
		{"DATETIME(3)", "'2024-02-29 01:02:03.450'", "DATETIME(4)", "'2024-02-29 01:02:03.45'"},
		{"FLOAT", "0.1", "FLOAT(7,2)", "0.1"},
	}
	if newWorld(t).IsMariaDB() {
		pairs = append(pairs, unlikePair{"INET4", "'10.0.0.1'", "BINARY(4)", "x'0A000001'"})
	}
	for _, pair := range pairs {
		w, addParent, addChild := pair.world(t)
		rivals := w.open("seataLockWait=0s")
		excludes := func(holder, rival string) {
			w.undone(func(ctx context.Context) {
				execAll(ctx, t, w.db, holder)
				assert.ErrorIs(t, exec(lock.Require(t.Context()), rivals, rival), lock.ErrConflict, "%v, %s", pair, rival)
			})
		}
		excludes(addParent, addChild)
		w.Exec(addParent, addChild)
		excludes("DELETE FROM child", "DELETE FROM parent")
	}
}

func TestAForeignKeyBetweenUnlikeTypesGetsNoNewOrphan(t *testing.T) {
	for _, pair := range []unlikePair{
		{"DECIMAL(3,1)", "1.5", "DECIMAL(4,2)", "1.05"},
		{"ENUM('a','b','c')", "3", "ENUM('c','b','a')", "3"},
	} {
		// stops rolls a write back after an outsider's.
		stops := func(w *world, write, outsider string) {
			holder := w.undecided(write)
			w.Exec(outsider)
			assert.ErrorIs(t, holder.Rollback(t.Context()), tm.ErrRollbackFailed, "%v, %s", pair, write)
		}
		w, addParent, addChild := pair.world(t)
		stops(w, addParent, addChild)
		w, _, _ = pair.world(t)
		w.Exec(addParent, addChild)
		stops(w, "DELETE FROM child", "DELETE FROM parent")

		w, _, _ = pair.world(t) // An old orphan stops nothing.
		w.Exec("SET foreign_key_checks=0", addChild, "SET foreign_key_checks=1")
		for _, writes := range [][]string{{addParent}, {"DELETE FROM child"}, {addParent, "DELETE FROM child"}} {
			w.undone(func(ctx context.Context) { require.NoError(t, inTx(ctx, w.db, writes...)) })
		}
	}
}

func TestAForeignKeyBetweenAUUIDAndBytesIsRefused(t *testing.T) {
	if !newWorld(t).IsMariaDB() {
		t.Skip("the server has no such type")
	}
	w, addParent, _ := unlikePair{"UUID", "UUID()", "BINARY(16)", ""}.world(t)
	w.undone(func(ctx context.Context) { require.ErrorIs(t, exec(ctx, w.db, addParent), driver.ErrUnsupported) })
}

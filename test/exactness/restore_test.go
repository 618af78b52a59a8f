package exactness

import (
	"context"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/driver"
	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
	"github.com/seatamysql/seatamysql/lock"
	"github.com/seatamysql/seatamysql/tctest"
	"github.com/seatamysql/seatamysql/tm"
)

func TestAKeyChangesTypeBetweenThePhases(t *testing.T) {
	tc := tctest.Start(t)
	for _, c := range []struct{ from, to, kept, gone, added, stuck string }{
		{"DATE", "DATETIME(3)", "'2024-01-01'", "'2024-01-02'", "'2024-01-03'", ""},
		{"DATETIME(2)", "DATETIME(6)", "'2024-00-01 10:00:00.25'", "'0000-00-00'", "'2024-01-00 00:00:00.5'", ""},
		{"BINARY(2)", "BINARY(5)", "'a'", "'b'", "'c'", ""},
		{"DATETIME(2)", "TIMESTAMP(2) DEFAULT '2020-01-01'", "'2024-01-01 10:00:00.25'", "'2024-07-02'", "'2024-01-03 23:00'", ""},
		{"TIMESTAMP DEFAULT '2020-01-01'", "DATETIME", "'2024-01-01 10:00'", "'2024-07-02'", "'2024-01-03 23:00'", ""},
		{"DECIMAL(5,2)", "DECIMAL(5,1)", "1", "2", "3.25", "cannot be found"},
	} {
		t.Run(c.from+" to "+c.to, func(t *testing.T) {
			const zone = "SET time_zone='+05:30', sql_mode='STRICT_ALL_TABLES'"
			setup := []string{zone, "CREATE TABLE t (k " + c.from + " PRIMARY KEY, n INT)", "INSERT INTO t VALUES (" + c.kept + ",1),(" + c.gone + ",2)"}
			alter := "ALTER TABLE t MODIFY k " + c.to
			f := newFixture(t, tc, "time_zone=%27%2B05%3A30%27&sql_mode=STRICT_ALL_TABLES", setup...)
			err := f.undone([]string{"UPDATE t SET k=" + c.added + " WHERE n=2", "UPDATE t SET n=9 WHERE n=1"}, zone, alter)
			if c.stuck != "" {
				require.ErrorContains(t, err, c.stuck)
				return
			}
			require.NoError(t, err)
			require.Equal(t, mysqltest.New(t, append(setup, alter)...).Snapshot(), f.Snapshot())
		})
	}
}

func TestANumberBecomesTextBetweenThePhases(t *testing.T) {
	tc := tctest.Start(t)
	for _, c := range []struct {
		from, value string
		stops       bool
	}{
		{"SMALLINT(4) ZEROFILL", "0", false}, {"DECIMAL(6,2) ZEROFILL", "1.5", false}, {"DECIMAL(6,2)", "-1.5", false}, {"YEAR", "0", false},
		{"INT", "-7", false}, {"DOUBLE", "0.1", false}, {"FLOAT", "0.5", false}, {"FLOAT", "0.1", true}, {"DOUBLE(9,3)", "1.5", true}, {"BIT(8)", "65", true},
	} {
		for _, to := range []string{"VARCHAR(30)", "BINARY(30)"} {
			setup := []string{"CREATE TABLE t (id INT PRIMARY KEY, v " + c.from + ")", "INSERT INTO t VALUES (1," + c.value + "),(2," + c.value + ")"}
			alter := "ALTER TABLE t MODIFY v " + to
			f := newFixture(t, tc, "", setup...)
			err := f.undone([]string{"DELETE FROM t WHERE id=1", "UPDATE t SET v=3 WHERE id=2"}, alter)
			if c.stops {
				require.ErrorContains(t, err, "cannot be converted", c.from)
				continue
			}
			require.NoError(t, err, c.from)
			require.Equal(t, mysqltest.New(t, append(setup, alter)...).Snapshot(), f.Snapshot(), c.from)
		}
	}
}

// The values fit the new column by name and by position, so reading them back would show no fault.
func TestNumbersAndMembersAreNotConfusedBetweenThePhases(t *testing.T) {
	tc := tctest.Start(t)
	for _, c := range []struct{ from, value, to string }{
		{"TINYINT", "1", "ENUM('0','1')"},
		{"INT", "1", "SET('2','1')"},
		{"ENUM('0','1')", "'1'", "TINYINT"},
		{"SET('2','1')", "'1'", "DECIMAL(3)"},
	} {
		t.Run(c.from+" to "+c.to, func(t *testing.T) {
			f := newFixture(t, tc, "", "CREATE TABLE t (id INT PRIMARY KEY, flag "+c.from+")", "INSERT INTO t VALUES (1,"+c.value+")")
			err := f.undone([]string{"DELETE FROM t"}, "ALTER TABLE t MODIFY flag "+c.to)
			require.ErrorContains(t, err, "for a member's name or for its position")
			require.Empty(t, f.Column("SELECT id FROM t"))
		})
	}
}

// ALTER TABLE makes 1 of '1'. An INSERT makes 49 of it, which reads back as '1'.
func TestAStringThatBecomesABitStopsTheRollback(t *testing.T) {
	tc := tctest.Start(t)
	for _, from := range []string{"CHAR(1)", "VARBINARY(8)"} {
		t.Run(from, func(t *testing.T) {
			f := newFixture(t, tc, "", "CREATE TABLE t (id INT PRIMARY KEY, flag "+from+")", "INSERT INTO t VALUES (1,'1')")
			err := f.undone([]string{"DELETE FROM t"}, "ALTER TABLE t MODIFY flag BIT(8)")
			require.ErrorIs(t, err, tm.ErrRollbackFailed)
			require.ErrorContains(t, err, "reads a string as a number")
			require.Empty(t, f.Column("SELECT id FROM t"))
		})
	}
}

// MySQL lacks these types, and keeps such values as text.
func TestAnAddressBecomesBinaryBetweenThePhases(t *testing.T) {
	f := newFixture(t, tctest.Start(t), "")
	table := "CREATE TABLE t (id UUID PRIMARY KEY, v6 INET6, v4 INET4, padded INET4)"
	if !f.IsMariaDB() {
		table = "CREATE TABLE t (id CHAR(36) PRIMARY KEY, v6 CHAR(40), v4 CHAR(15), padded CHAR(15))"
	}
	const id, alter = "'123e4567-e89b-12d3-a456-42661417400", "ALTER TABLE t MODIFY id VARBINARY(36), MODIFY v6 VARBINARY(40), MODIFY v4 BLOB, MODIFY padded BINARY(20)"
	rows := "INSERT INTO t VALUES (" + id + "1','::1','1.2.3.4','1.0.0.0'),(" + id + "2','::ffff:1.2.3.4','0.0.0.0',NULL)"
	f.Exec(table, rows)
	writes := []string{"DELETE FROM t WHERE v4='1.2.3.4'", "UPDATE t SET v6='1::', v4='9.9.9.9'", "INSERT INTO t (id) VALUES (" + id + "3')"}
	require.NoError(t, f.undone(writes, alter))
	require.Equal(t, mysqltest.New(t, table, rows, alter).Snapshot(), f.Snapshot())
}

func TestADeletedRowGetsNoMadeUpValueInAnAddedColumn(t *testing.T) {
	tc := tctest.Start(t)
	setup := []string{"CREATE TABLE t (id INT PRIMARY KEY)", "INSERT INTO t VALUES (1),(2),(3)"}
	for name, c := range map[string]struct {
		deleted, migration string
		stops              bool
	}{
		"its default is dropped": {"id<3", "ALTER TABLE t ADD rate INT NOT NULL DEFAULT 5; ALTER TABLE t ALTER rate DROP DEFAULT", true},
		"it is filled":           {"id=1", "ALTER TABLE t ADD rate TEXT; UPDATE t SET rate='low'; ALTER TABLE t MODIFY rate TEXT NOT NULL", true},
		"it never had a default": {"id<3", "ALTER TABLE t ADD rate INT NOT NULL, ADD kind ENUM('a','b') NOT NULL, ADD note TEXT NOT NULL", false},
		"no row was left":        {"TRUE", "ALTER TABLE t ADD rate INT NOT NULL", false},
	} {
		t.Run(name, func(t *testing.T) {
			f, migration := newFixture(t, tc, "", setup...), strings.Split(c.migration, "; ")
			err := f.undone([]string{"DELETE FROM t WHERE " + c.deleted}, migration...)
			if c.stops {
				require.ErrorIs(t, err, tm.ErrRollbackFailed)
				require.ErrorContains(t, err, "`rate` has been added and filled")
				require.Empty(t, f.Column("SELECT id FROM t WHERE "+c.deleted))
				return
			}
			require.NoError(t, err)
			require.Equal(t, mysqltest.New(t, append(setup, migration...)...).Snapshot(), f.Snapshot())
		})
	}
}

func TestEveryKeyIsFoundInEveryMode(t *testing.T) {
	keys := map[string]string{
		"DATE": "'0000-00-00' '2024-00-09' '2023-02-30' '2024-01-01'", "DATETIME(1)": "'0000-00-00' '9999-02-31' '0001-00-00'",
		"TIMESTAMP DEFAULT '2020-01-01'": "0 FROM_UNIXTIME(1) FROM_UNIXTIME(2147483647)", "FLOAT(10,2)": "99999999.99 -99999999.99 0.1",
		"CHAR(4)": "'' 'a' 'abcd'", "ENUM('','1','0')": "1 2 3", "TIME(6)": "'100:00:00' '-838:59:59'", "YEAR": "0 2155",
	}
	var setup, statements []string
	for dataType, values := range keys {
		table := fmt.Sprint("t", len(setup))
		setup = append(setup, "CREATE TABLE "+table+" (k "+dataType+", part INT, n INT, PRIMARY KEY (k, part))",
			"INSERT INTO "+table+" VALUES ("+strings.ReplaceAll(values, " ", ",1,1),(")+",1,1)")
		statements = append(statements, "UPDATE "+table+" SET n=n+1 WHERE n=1", "DELETE FROM "+table+" WHERE n=2")
	}
	f := newFixture(t, tctest.Start(t), "", append([]string{"SET sql_mode='ALLOW_INVALID_DATES'"}, setup...)...)
	for _, mode := range []string{"TRADITIONAL", "PAD_CHAR_TO_FULL_LENGTH,ANSI"} {
		before := f.Snapshot()
		ctx, global, err := tm.Begin(t.Context(), f.tc.Client(), mode)
		require.NoError(t, err)
		_, err = f.db.Exec("SET sql_mode='" + mode + "'")
		require.NoError(t, err)
		for _, statement := range statements {
			_, err := f.db.ExecContext(ctx, statement)
			assert.NoError(t, err, "%s: %s", mode, statement)
		}
		assert.Empty(t, f.Snapshot(), mode)
		require.NoError(t, global.Rollback(t.Context()))
		require.Equal(t, before, f.Snapshot(), mode)
	}
}

func TestExpressionsAreComputedAsTheyWere(t *testing.T) {
	f := newFixture(t, tctest.Start(t), "time_zone=%27-03%3A00%27",
		"CREATE TABLE parsed (id INT PRIMARY KEY, text VARCHAR(20), day DATE AS (CAST(text AS DATE)), kept DATE AS (CAST(text AS DATE)) STORED, KEY (day))",
		"CREATE TABLE local (id INT PRIMARY KEY, at TIMESTAMP NULL, day DATE AS (DATE(at)), n INT AS (DAY(day)) STORED)",
		"SET time_zone='+09:00'", "INSERT INTO local (id,at) VALUES (1,'2024-03-02 01:00')",
		"SET time_zone='-03:00'", "INSERT INTO local (id,at) VALUES (2,'2024-03-02 23:00')",
		"INSERT IGNORE INTO parsed (id,text) VALUES (1,'2023-04-31')")
	f.exact(t, "", "INSERT IGNORE INTO parsed (id,text) VALUES (2,'2023-02-30')", "DELETE IGNORE FROM parsed WHERE id=1", "DELETE FROM local")
	require.Equal(t, []string{"1"}, f.Column("SELECT id FROM parsed FORCE INDEX (day) WHERE day IS NULL"))
}

func TestAnIndexThatDependsOnTheZoneStaysSound(t *testing.T) {
	f := newFixture(t, tctest.Start(t), "time_zone=%27%2B09%3A00%27", "SET time_zone='+09:00'",
		"CREATE TABLE t (id INT PRIMARY KEY, at TIMESTAMP NULL, day DATE AS (DATE(at)), KEY (day))",
		"INSERT INTO t (id,at) VALUES (1,'2024-03-02 01:00'),(2,'2024-03-02 02:00')")
	f.exact(t, "", "INSERT INTO t (id,at) VALUES (3,'2024-03-02 03:00')", "UPDATE t SET at='2024-05-05 01:00' WHERE id=1", "DELETE FROM t WHERE id=2")
	require.Equal(t, []string{"1", "2"}, f.Column("SELECT id FROM t FORCE INDEX (day) WHERE day='2024-03-02'"))
	require.Equal(t, []string{"2"}, f.Column("SELECT COUNT(*) FROM t FORCE INDEX (day) WHERE day>'2000-01-01'"))
}

func TestTheWritersZoneIsNotTakenForAChangeOfTheTable(t *testing.T) {
	f := newFixture(t, tctest.Start(t), "time_zone=%27%2B09%3A00%27", "CREATE TABLE parent (id INT PRIMARY KEY)",
		"CREATE TABLE t (id INT PRIMARY KEY, at TIMESTAMP NULL DEFAULT '2020-01-01', day DATE AS (DATE(at)) STORED, p INT, FOREIGN KEY (p) REFERENCES parent (id))")
	f.exact(t, "", "BEGIN", "INSERT INTO t (id) VALUES (1)", "INSERT INTO t (id) VALUES (2)", "COMMIT")
}

func TestTypesInsideJSONComeBack(t *testing.T) {
	f := newFixture(t, tctest.Start(t), "", "CREATE TABLE doc (id INT PRIMARY KEY, d JSON)")
	if f.IsMariaDB() {
		t.Skip("its JSON is text")
	}
	f.Exec("INSERT INTO doc VALUES (1,JSON_OBJECT('long',JSON_ARRAY(2.5e0,2.5,JSON_OBJECT('z',0.5)),'p',CAST(3 AS DECIMAL),'q',1.5e0,'t',CAST('100:00:00' AS TIME)))")
	types := func() []string {
		return f.Column("SELECT CONCAT_WS(' ',JSON_TYPE(JSON_EXTRACT(d,'$.long[0]')),JSON_TYPE(JSON_EXTRACT(d,'$.long[1]'))," +
			"JSON_TYPE(JSON_EXTRACT(d,'$.long[2].z')),JSON_TYPE(JSON_EXTRACT(d,'$.p')),JSON_TYPE(JSON_EXTRACT(d,'$.q'))) FROM doc")
	}
	before := types()
	f.exact(t, "", "INSERT INTO doc VALUES (1,'2.5') ON DUPLICATE KEY UPDATE d=VALUES(d)", "DELETE FROM doc")
	require.Equal(t, before, types())

	// These leave the text as it is, or overwrite what the same transaction wrote.
	const retype = "UPDATE doc SET d=JSON_SET(d,'$.long[0]',2.5,'$.long[1]',2.5e0)"
	for _, statements := range [][]string{
		{retype},
		{"UPDATE doc SET d=JSON_SET(d,'$.q',1.5)"},
		{"BEGIN", retype, "DELETE FROM doc", "COMMIT"},
		{"BEGIN", "UPDATE doc SET d='[2.5]'", "UPDATE doc SET id=2", "REPLACE INTO doc VALUES (2,'3')", "COMMIT"},
		{"BEGIN", "UPDATE doc SET id=2", "UPDATE doc SET d='3'", "COMMIT"},
	} {
		f.exact(t, "", statements...)
		require.Equal(t, before, types(), statements)
	}
}

// Rows that have traded unique values are deleted and inserted, with the columns that the statement left alone.
func TestTypesInsideJSONSurviveATrade(t *testing.T) {
	f := newFixture(t, tctest.Start(t), "", "CREATE TABLE doc (id INT PRIMARY KEY, place INT UNIQUE, d JSON)")
	if f.IsMariaDB() {
		t.Skip("its JSON is text")
	}
	f.Exec("INSERT INTO doc VALUES (1,1,JSON_ARRAY(2.5)),(2,2,JSON_ARRAY(2.5e0))")
	f.exact(t, "", "UPDATE doc SET place=place-1 ORDER BY id")
	require.Equal(t, []string{"DECIMAL", "DOUBLE"}, f.Column("SELECT JSON_TYPE(JSON_EXTRACT(d,'$[0]')) FROM doc ORDER BY id"))
}

func TestBinaryValuesSignsAndTimestampsInsideJSONComeBack(t *testing.T) {
	f := newFixture(t, tctest.Start(t), "time_zone=%27-05%3A00%27")
	if f.IsMariaDB() {
		t.Skip("its JSON is text")
	}
	values := []string{
		"b", "mb", "lb", "vb", "bits", "flag", "X'6162'", "CONCAT(vb)", "filled", "nothing", "'base64:type252:YQ=='",
		"u", "CAST(at AS DATETIME)", "5", "5000000000", "CAST(5000000000 AS UNSIGNED)",
		"9223372036854775807", "CAST(9223372036854775807 AS UNSIGNED)", "-9223372036854775808", "18446744073709551615",
	}
	if f.Version().MySQLAtLeast("8.0.23") {
		values = append(values, "tb", "fixed", "y", "at")
		if f.Version().MySQLBefore("8.4") { // It stores a YEAR as a binary value.
			values = slices.DeleteFunc(values, func(v string) bool { return v == "y" })
		}
	}
	f.Exec("CREATE TABLE doc (id INT AUTO_INCREMENT PRIMARY KEY, d JSON)",
		"CREATE TABLE source (tb TINYBLOB, b BLOB, mb MEDIUMBLOB, lb LONGBLOB, vb VARBINARY(9), fixed BINARY(3), bits BIT(9), flag BIT(1),"+
			" u INT UNSIGNED, y YEAR, at TIMESTAMP(3) NULL, filled BLOB, nothing BLOB)",
		"INSERT INTO source VALUES (X'FF00',REPEAT(X'FE',99),'m','l',X'00','f',261,1,7,2020,'2024-03-10 02:30:00.5',REPEAT('x',65535),'')")
	for _, v := range values {
		f.Exec("INSERT INTO doc (d) SELECT JSON_OBJECT('k',JSON_ARRAY(1," + v + ")) FROM source")
	}
	types := func() []string {
		return f.Column("SELECT CONCAT(JSON_TYPE(JSON_EXTRACT(d,'$.k[1]')),LEFT(JSON_EXTRACT(d,'$.k[1]'),30)) FROM doc ORDER BY id")
	}
	before := types()
	for _, statement := range []string{"DELETE FROM doc", "UPDATE doc SET d=REPLACE(d,CHAR(10 USING utf8mb4),'')", "REPLACE INTO doc VALUES (1,'1')"} {
		f.exact(t, "", statement)
		require.Equal(t, before, types(), statement)
	}

	if f.Version().MySQLBefore("8") {
		f.Exec("UPDATE doc, source SET d=JSON_ARRAY(at) WHERE id=1")
		f.exact(t, "holds a TIMESTAMP", "DELETE FROM doc WHERE id=1")
	}
	lost := "fixed"
	if f.Version().MySQLAtLeast("8.0.23") {
		lost = "at"
		f.Exec("UPDATE source SET at=FROM_UNIXTIME(1)")
	} else if f.Version().MySQLAtLeast("8") {
		return
	}
	f.Exec("UPDATE doc, source SET d=JSON_ARRAY(" + lost + ") WHERE id=1")
	f.exact(t, "no SQL can store again", "DELETE FROM doc WHERE id=1")
	f.Exec("UPDATE doc SET d=REPLACE(d,CHAR(10 USING utf8mb4),'')")
	f.exact(t, "", "DELETE FROM doc WHERE id=1")
}

func TestOldOrphansAreExcusedOneByOne(t *testing.T) {
	tc := tctest.Start(t)
	setup := append(shelves(), "SET foreign_key_checks=0", "INSERT INTO book VALUES (8,40),(9,40),(10,50)")
	f := newFixture(t, tc, "", setup...)
	f.exact(t, "", "INSERT INTO shelf (id) VALUES (40)", "DELETE FROM book WHERE id=10")
	f.exact(t, "", "BEGIN", "INSERT INTO shelf (id) VALUES (40),(41)", "INSERT INTO book VALUES (11,41),(12,40)", "DELETE FROM book WHERE id=8", "COMMIT")
	for _, newChild := range []string{"(20,40)", "(20,41)"} {
		f := newFixture(t, tc, "", setup...)
		err := f.undone([]string{"BEGIN", "DELETE FROM book WHERE id=10", "INSERT INTO shelf (id) VALUES (40),(41)", "COMMIT"}, "INSERT INTO book VALUES "+newChild)
		require.ErrorContains(t, err, "gave it a child")
	}
}

func TestOldOrphansComeBackInEverySpelling(t *testing.T) {
	f := newFixture(t, tctest.Start(t), "", "CREATE TABLE tag (name VARCHAR(9) PRIMARY KEY)", "INSERT INTO tag VALUES ('go')",
		"CREATE TABLE post (id INT PRIMARY KEY, tag VARCHAR(9), FOREIGN KEY (tag) REFERENCES tag (name) ON DELETE CASCADE ON UPDATE CASCADE)",
		"SET foreign_key_checks=0", "INSERT INTO post VALUES (1,'sql'),(2,'SQL'),(3,'sql '),(4,'GO'),(5,'go '),(6,'go')")
	f.exact(t, "", "DELETE FROM post")
	f.exact(t, "", "DELETE FROM tag")
	f.exact(t, "", "BEGIN", "INSERT INTO tag VALUES ('Sql')", "DELETE FROM post", "COMMIT")
	f.exact(t, "", "BEGIN", "INSERT INTO tag VALUES ('Sql')", "UPDATE post SET tag='Sql' WHERE id<3", "COMMIT")
	err := f.undone([]string{"DELETE FROM post WHERE id IN (1,4)"}, "DELETE FROM tag")
	require.ErrorContains(t, err, "removed the parent row")
}

func TestAChangeOfAChildsForeignKeyIsNoticed(t *testing.T) {
	tc := tctest.Start(t)
	for name, ddl := range map[string][]string{
		"added":   {"CREATE TABLE tag (id INT PRIMARY KEY, FOREIGN KEY (id) REFERENCES shelf (id) ON DELETE CASCADE)", "INSERT INTO tag VALUES (1)"},
		"renamed": {"ALTER TABLE book CHANGE shelf place INT"},
		"moved": {
			"ALTER TABLE book DROP FOREIGN KEY book_ibfk_1, ADD spare INT DEFAULT 1",
			"ALTER TABLE book ADD CONSTRAINT book_ibfk_1 FOREIGN KEY (spare) REFERENCES shelf (id) ON DELETE CASCADE", "UPDATE book SET shelf=2",
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, tc, "", shelves()...)
			f.restrict(t, everyWrite+"$DB.*")
			f.exact(t, "", "DELETE FROM shelf WHERE id=2")
			f.Exec(ddl...)
			f.exact(t, "", "DELETE FROM shelf WHERE id=1")
		})
	}
}

func copyTriggers(prefix string) []string {
	const replace = "REPLACE INTO `$DB`.`_new` (`id`, `n`) VALUES (NEW.`id`, NEW.`n`)"
	const remove = "DELETE IGNORE FROM `$DB`.`_new` WHERE `$DB`.`_new`.`id` <=> OLD.`id`"
	return []string{
		"CREATE TABLE _new LIKE t",
		"CREATE TRIGGER " + prefix + "ins AFTER INSERT ON t FOR EACH ROW " + replace,
		"CREATE TRIGGER " + prefix + "upd AFTER UPDATE ON t FOR EACH ROW BEGIN DECLARE CONTINUE HANDLER FOR 1146 BEGIN END; " + remove + " AND !(OLD.`id` <=> NEW.`id`); " + replace + "; END",
		"CREATE TRIGGER " + prefix + "del AFTER DELETE ON t FOR EACH ROW " + remove,
		"INSERT IGNORE INTO _new SELECT * FROM t",
	}
}

func TestAnOnlineSchemaChangeStopsNoRollback(t *testing.T) {
	tc := tctest.Start(t)
	setup := []string{"CREATE TABLE t (id INT PRIMARY KEY, n INT)", "INSERT INTO t VALUES (1,1),(2,2)"}
	writes := []string{"UPDATE t SET n=5 WHERE id=1", "DELETE FROM t WHERE id=2", "INSERT INTO t VALUES (3,3)"}
	t.Run("it starts between the phases", func(t *testing.T) {
		f := newFixture(t, tc, "", setup...)
		require.NoError(t, f.undone(writes, copyTriggers("copy_")...))
		require.Equal(t, []string{"1", "2"}, f.Column("SELECT n FROM _new ORDER BY id"))
		f.exact(t, "would fire", writes...)
	})
	t.Run("it is under way", func(t *testing.T) {
		newFixture(t, tc, "", append(setup, copyTriggers("pt_osc_")...)...).exact(t, "", writes...)
	})
	t.Run("a log is no copy", func(t *testing.T) {
		err := newFixture(t, tc, "", setup...).undone(writes, "CREATE TABLE log (at INT AUTO_INCREMENT PRIMARY KEY, id INT)",
			"CREATE TRIGGER g AFTER UPDATE ON t FOR EACH ROW REPLACE INTO log (id) VALUES (NEW.id)")
		require.ErrorContains(t, err, "would fire its trigger")
	})
	t.Run("the table is away for a moment", func(t *testing.T) {
		f := newFixture(t, tc, "", setup...)
		before := f.Snapshot()
		back := time.AfterFunc(time.Hour, func() {
			_, err := f.Plain.Exec("RENAME TABLE away TO t")
			assert.NoError(t, err)
		})
		defer back.Stop()
		err := tm.Run(t.Context(), tc.Client(), "swap", func(ctx context.Context) error {
			_, err := f.db.ExecContext(ctx, writes[0])
			require.NoError(t, err)
			f.Exec("RENAME TABLE t TO away")
			back.Reset(time.Second)
			return errAbort
		})
		require.NotErrorIs(t, err, tm.ErrRollbackFailed)
		require.Equal(t, before, f.Snapshot())
	})
}

func TestAFreedValueIsLockedAndOthersAreNot(t *testing.T) {
	f := newFixture(t, tctest.Start(t), "")
	var taking, unrelated string
	switch v := f.Version(); {
	case v.MariaDB:
		f.Exec("CREATE TABLE t (id INT PRIMARY KEY, room INT, s DATE, e DATE, PERIOD FOR stay (s,e), UNIQUE (room, stay WITHOUT OVERLAPS))",
			"INSERT INTO t VALUES (1,1,'2024-05-01','2024-05-09'),(2,2,'2024-05-01','2024-05-09')")
		taking, unrelated = "(3,1,'2024-05-02','2024-05-03')", "(4,3,'2024-05-02','2024-05-03')"
	case v.AtLeast("8.0.13"):
		f.Exec("CREATE TABLE t (id INT PRIMARY KEY, shop INT, code VARCHAR(9), UNIQUE (shop,(REPLACE(code,'-',''))))", "INSERT INTO t VALUES (1,1,'a-b'),(2,1,'c')")
		taking, unrelated = "(3,1,'Áb')", "(4,2,'ab')"
	default:
		t.Skip("the server has neither periods nor indexes on expressions")
	}
	before := f.Snapshot()
	ctx, holder, err := tm.Begin(t.Context(), f.tc.Client(), "holder")
	require.NoError(t, err)
	_, err = f.db.ExecContext(ctx, "DELETE FROM t WHERE id=1")
	require.NoError(t, err)
	f.exact(t, "", "INSERT INTO t VALUES "+unrelated, "DELETE FROM t WHERE id=2")
	err = tm.Run(lock.WithTimeout(t.Context(), 0), f.tc.Client(), "rival", func(ctx context.Context) error {
		_, err := f.db.ExecContext(ctx, "INSERT INTO t VALUES "+taking)
		return err
	})
	require.ErrorIs(t, err, lock.ErrConflict)
	require.NoError(t, holder.Rollback(t.Context()))
	require.Equal(t, before, f.Snapshot())
}

func TestTheAdvisedKeyChangesNothingForTheApplication(t *testing.T) {
	f := newFixture(t, tctest.Start(t), "", "CREATE TABLE link (a INT, my_row_id INT)", "INSERT INTO link VALUES (1,1),(1,1)")
	writes := []string{"INSERT INTO link VALUES (1,2),(1,2)", "INSERT INTO link SELECT * FROM link", "DELETE FROM link WHERE my_row_id=1"}
	err := f.undone(writes)
	require.ErrorIs(t, err, driver.ErrUnsupported)
	advice := regexp.MustCompile("ALTER TABLE .*").FindString(err.Error())
	if f.Version().MySQLBefore("8.0.23") {
		require.Empty(t, advice)
		return
	}
	f.Exec(advice)
	f.exact(t, "", writes...)
	var a, b int
	require.NoError(t, f.db.QueryRow("SELECT * FROM link").Scan(&a, &b))
}

func TestAGeneratedKeyThatTheSessionHides(t *testing.T) {
	tc := tctest.Start(t)
	if !mysqltest.New(t).Version().MySQLAtLeast("8.0.30") {
		t.Skip("the server generates no keys")
	}
	f := newFixture(t, tc, "show_gipk_in_create_table_and_information_schema=0&sql_quote_show_create=0",
		"SET sql_generate_invisible_primary_key=1", "CREATE TABLE t (code INT NOT NULL UNIQUE)", "INSERT INTO t VALUES (5),(6)")
	f.exact(t, "", "DELETE FROM t WHERE code=5")
}

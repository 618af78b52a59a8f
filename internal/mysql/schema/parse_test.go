package schema

import (
	"testing"

	"github.com/go-sql-driver/mysql"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
)

func load(t *testing.T, db *mysqltest.Database, name string) *Table {
	config, err := mysql.ParseDSN(db.DSN("sql_quote_show_create=0"))
	require.NoError(t, err)
	catalog, err := NewCatalog(config)
	require.NoError(t, err)
	defer catalog.Close()
	table, err := catalog.Load(t.Context(), plan.Name{Schema: db.Name, Name: name})
	require.NoError(t, err)
	require.NoError(t, table.Problem)
	return table
}

func TestColumnsAgreeWithInformationSchema(t *testing.T) {
	db := mysqltest.New(t, "CREATE TABLE t (id INT UNSIGNED ZEROFILL AUTO_INCREMENT PRIMARY KEY, `a``), KEY (` VARCHAR(9) CHARSET latin1 NOT NULL"+
		" DEFAULT 'NOT NULL' COMMENT 'x''), \\\\', b TEXT COLLATE utf8mb4_bin COMMENT 'NOT NULL AUTO_INCREMENT', e ENUM('a,b','c''d'), d DECIMAL(9,2) DEFAULT -1,"+
		" `unique` CHAR(2), at TIMESTAMP(3) NULL DEFAULT CURRENT_TIMESTAMP(3) ON UPDATE CURRENT_TIMESTAMP(3)) COMMENT 'ENGINE=MyISAM'")
	var parsed []string
	for _, c := range load(t, db, "t").Columns {
		line := c.Name + "|" + c.Type + "|" + c.Charset + "|" + c.Collation
		if c.Nullable {
			line += "|null"
		}
		parsed = append(parsed, line)
	}
	assert.Equal(t, db.Column("SELECT CONCAT_WS('|',column_name,column_type,IFNULL(character_set_name,''),IFNULL(collation_name,''),IF(is_nullable='YES','null',NULL))"+
		" FROM information_schema.columns WHERE table_schema='$DB' ORDER BY ordinal_position"), parsed)
}

// The identity names a row's lock, so it must be the one that the first release took from information_schema.
func TestTheIdentityIsTheFirstUniqueKeyByName(t *testing.T) {
	db := mysqltest.New(t, "CREATE TABLE t (a INT NOT NULL, b INT NOT NULL, c INT NOT NULL, UNIQUE KEY Z (a), UNIQUE KEY k_1 (b), UNIQUE KEY ka (c))")
	want := db.Column("SELECT index_name FROM information_schema.statistics WHERE table_schema='$DB' AND table_name='t' ORDER BY index_name<>'PRIMARY', index_name")[0]
	assert.Equal(t, want, load(t, db, "t").Identity.Name)
}

func TestADefaultExpressionIsKnown(t *testing.T) {
	db := mysqltest.New(t)
	if db.Version().MySQLBefore("8.0.13") {
		t.Skip("the server has none")
	}
	db.Exec("CREATE TABLE t (id CHAR(36) NOT NULL UNIQUE)", "ALTER TABLE t MODIFY id CHAR(36) NOT NULL DEFAULT (REPLACE(UUID(),'-',''))")
	c := load(t, db, "t").Columns[0]
	require.Equal(t, DefaultExpression, c.DefaultKind, db.Column("SELECT column_default FROM information_schema.columns WHERE table_schema='$DB'"))
	assert.Len(t, db.Column("SELECT " + c.Default)[0], 32)
}

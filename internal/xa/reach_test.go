package xa

import (
	"context"
	"database/sql"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
	"github.com/seatamysql/seatamysql/tm"
)

const createLegacy = "CREATE TABLE legacy (id INT) ENGINE = MyISAM"

// unlogged lets a session write to MyISAM and InnoDB in one transaction, which a server with GTIDs otherwise rejects.
const unlogged = "sql_log_bin=0"

func newLegacyFixture(t *testing.T) *fixture {
	return newFixture(t, createLegacy, "INSERT INTO legacy VALUES (0)", "CREATE TABLE sale (id INT)", "CREATE TABLE refund (id INT)",
		"CREATE DATABASE $DB_other", "CREATE TABLE $DB_other.account (id INT, n INT) ENGINE = MEMORY", "CREATE TABLE $DB_other.`a b` (id INT) ENGINE = MyISAM",
		"CREATE VIEW old AS SELECT id FROM legacy",
		"CREATE PROCEDURE note() INSERT INTO old VALUES (1)",
		"CREATE PROCEDURE far() INSERT INTO $DB_other . `a b` VALUES (1)",
		"CREATE PROCEDURE built() BEGIN SET @q = CONCAT('DELETE FROM leg', 'acy'); PREPARE s FROM @q; EXECUTE s; END",
		"CREATE PROCEDURE sound() BEGIN SELECT COUNT(*) INTO @n FROM information_schema.schemata; UPDATE account SET n = n - 10 WHERE id = 1; END",
		"CREATE PROCEDURE quoting() BEGIN DO '`'; DELETE FROM legacy; DO '`'; END",
		"CREATE FUNCTION noted() RETURNS INT DETERMINISTIC BEGIN CALL NOTE(); RETURN 1; END",
		"CREATE TRIGGER sold AFTER INSERT ON sale FOR EACH ROW INSERT INTO legacy VALUES (NEW.id)",
		"CREATE TRIGGER refunded AFTER INSERT ON refund FOR EACH ROW INSERT INTO sale VALUES (-NEW.id)")
}

func TestNoPathReachesANonTransactionalTable(t *testing.T) {
	f := newLegacyFixture(t)
	p := f.open("")
	before := f.Snapshot()
	require.Equal(t, errAbort, f.run(func(ctx context.Context) error {
		for _, query := range []string{
			"UPDATE account JOIN legacy SET legacy.id = 1", "UPDATE old SET id = 1", "/*! DELETE FROM legacy */",
			"LOAD DATA INFILE 'none' INTO TABLE legacy", "INSERT INTO sale VALUES (1)", "INSERT INTO refund VALUES (1)",
			"CALL note()", "CALL far()", "CALL built()", "SELECT noted()", "SET @a = noted()", "UPDATE account SET n = noted()",
			"EXECUTE s", "CALL quoting()",
		} {
			err := try(ctx, p, query)
			assert.ErrorIs(t, err, refusal.Err, query)
			assert.ErrorContains(t, err, "MyISAM", query)
		}
		assert.ErrorContains(t, try(ctx, p, "INSERT INTO refund VALUES (1)"), `a trigger of "sale" mentions it`)
		var words strings.Builder
		for n := range maxReach {
			fmt.Fprintf(&words, "w%d,", n)
		}
		assert.ErrorContains(t, try(ctx, p, "CALL sound("+words.String()+")"), "too many")
		assert.NoError(t, try(ctx, p, "CALL sound()"))
		assert.NoError(t, try(ctx, p, "INSERT INTO account SELECT id + 9, 0 FROM legacy"), "a read of it is harmless")
		return errAbort
	}))
	assert.Equal(t, before, f.Snapshot())
}

func TestNamesFollowTheSession(t *testing.T) {
	f := newLegacyFixture(t)
	p := f.open("")
	for _, global := range []bool{false, true} {
		c, err := p.Conn(t.Context())
		require.NoError(t, err)
		require.NoError(t, try(t.Context(), c, "USE "+f.Name))
		require.NoError(t, f.run(func(ctx context.Context) error { return try(ctx, c, take, 1) }))
		require.NoError(t, f.run(func(ctx context.Context) error {
			settings := map[bool]context.Context{false: t.Context(), true: ctx}[global]
			require.NoError(t, try(settings, c, "USE "+f.Name+"_other"))
			assert.ErrorContains(t, try(ctx, c, take, 1), "MEMORY")
			require.NoError(t, try(settings, c, "SET sql_mode = 'ANSI_QUOTES'"))
			assert.ErrorContains(t, try(ctx, c, "DELETE FROM \"a b\""), "MyISAM")
			return nil
		}))
		require.NoError(t, c.Close())
	}
}

func TestUserWhoSeesNoDefinitions(t *testing.T) {
	f := newLegacyFixture(t)
	for _, host := range []string{"localhost", "'%'"} {
		f.Exec("CREATE USER $DB@"+host, "GRANT SELECT, INSERT, UPDATE, DELETE, EXECUTE ON $DB.* TO $DB@"+host)
		t.Cleanup(func() { f.Exec("DROP USER $DB@" + host) })
	}
	p := f.open("", func(c *Config, _ *tclink.Config) { c.MySQL.User, c.MySQL.Passwd = f.Name, "" })
	require.NoError(t, f.run(func(ctx context.Context) error {
		assert.ErrorContains(t, try(ctx, p, "CALL note()"), "may not see")
		assert.ErrorContains(t, try(ctx, p, "DELETE FROM old"), "may not see")
		return try(ctx, p, take, 1)
	}))
	assert.Equal(t, []string{"0"}, f.Column("SELECT id FROM legacy"))
	assert.Equal(t, "90 100 100", f.balances())
}

// A trigger that is newer than the cached definitions gets past the check.
func TestIncompleteRollbackIsNeverASuccess(t *testing.T) {
	t.Parallel()
	for name, work := range map[string]func(*testing.T, context.Context, process){
		"prepared": func(t *testing.T, ctx context.Context, p process) { require.NoError(t, try(ctx, p, take, 1)) },
		"failed statement": func(t *testing.T, ctx context.Context, p process) {
			err := try(ctx, p, "UPDATE account SET id = 2 WHERE id = 1")
			require.ErrorIs(t, err, errIncomplete)
			require.True(t, sqlconn.IsError(err, sqlconn.ErrDuplicateKey))
		},
		"local rollback": func(t *testing.T, ctx context.Context, p process) {
			tx, err := p.BeginTx(ctx, nil)
			require.NoError(t, err)
			require.NoError(t, try(ctx, tx, take, 1))
			require.ErrorIs(t, tx.Rollback(), errIncomplete)
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, createLegacy)
			p := f.open(unlogged)
			require.NoError(t, f.run(func(ctx context.Context) error { return try(ctx, p, take, 99) }))
			f.Exec("CREATE TRIGGER late BEFORE UPDATE ON account FOR EACH ROW INSERT INTO legacy VALUES (1)")
			err := f.run(func(ctx context.Context) error {
				work(t, ctx, p)
				return errAbort
			})
			require.ErrorIs(t, err, tm.ErrRollbackFailed)
			require.ErrorContains(t, err, "non-transactional")
			assert.Equal(t, "100 100 100", f.balances())

			i := p.r.tracked()[0].id
			b := tclink.Branch{XID: i.xid, ID: i.branch}
			require.ErrorIs(t, p.r.Rollback(t.Context(), b), tclink.ErrPermanent)
			p.r.settleOwn(t.Context())
			require.Len(t, p.r.tracked(), 1, "it stays until an operator acts")
			_, err = f.server.Engine().ResolveBranch(t.Context(), i.xid, i.branch, tclink.ResolveKeep)
			require.NoError(t, err)
			p.r.settleOwn(t.Context())
			assert.Empty(t, p.r.tracked())
			assert.Equal(t, errAbort, f.run(func(ctx context.Context) error {
				require.NoError(t, try(ctx, p, "INSERT INTO account VALUES (9, 0)"))
				return errAbort
			}))
		})
	}
}

func TestOldWarningIsNotTheBranchs(t *testing.T) {
	f := newFixture(t, createLegacy)
	p := f.open(unlogged)
	p.SetMaxOpenConns(1)
	for _, query := range []string{"BEGIN", "DELETE FROM account", "INSERT INTO legacy VALUES (1)", "ROLLBACK"} {
		require.NoError(t, try(t.Context(), p, query))
	}
	require.Equal(t, errAbort, f.run(func(ctx context.Context) error {
		tx, err := p.BeginTx(ctx, nil)
		require.NoError(t, err)
		require.NoError(t, tx.Rollback())
		return errAbort
	}))
}

func TestNothingCommitsImplicitly(t *testing.T) {
	f := newFixture(t,
		"CREATE PROCEDURE commits() BEGIN DELETE FROM account WHERE id = 3; COMMIT; END",
		"CREATE PROCEDURE truncates() TRUNCATE account")
	p := f.open("multiStatements=true")
	before := f.Snapshot()
	require.Equal(t, errAbort, f.run(func(ctx context.Context) error {
		for _, query := range []string{
			"TRUNCATE account", "DROP TABLE account", "ALTER TABLE account ADD x INT", "RENAME TABLE account TO b", "LOCK TABLES account WRITE",
			"START TRANSACTION", "COMMIT", "COMMIT AND CHAIN", "CALL commits()", "CALL truncates()", "DELETE FROM account WHERE id = 3; COMMIT",
			"SELECT 1; DELETE FROM account WHERE id = 3; COMMIT",
			"/*! TRUNCATE account */",
		} {
			assert.ErrorIs(t, try(ctx, p, query), refusal.Err, query)
			for _, readOnly := range []bool{false, true} {
				tx, err := p.BeginTx(ctx, &sql.TxOptions{ReadOnly: readOnly})
				require.NoError(t, err)
				assert.Equal(t, readOnly, try(t.Context(), tx, take, 1) != nil, query)
				assert.ErrorIs(t, try(t.Context(), tx, query), refusal.Err, query)
				assert.ErrorIs(t, drain(tx.Query(query)), refusal.Err, query)
				var accounts int
				require.NoError(t, tx.QueryRow("SELECT COUNT(*) FROM account").Scan(&accounts))
				assert.Equal(t, 3, accounts, "%s: what ran before the refusal is taken back", query)
				assert.Equal(t, readOnly, try(t.Context(), tx, take, 2) != nil, query)
				require.NoError(t, tx.Rollback())
			}
		}
		return errAbort
	}))
	assert.Equal(t, before, f.Snapshot())
}

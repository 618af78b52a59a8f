package exactness

import (
	"context"
	"flag"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/tctest"
	"github.com/seatamysql/seatamysql/tm"
)

var record = flag.Bool("record", false, "write the golden undo records that are missing")

// A branch's own undo row is swapped for the one that an earlier release wrote for the same statements.
func TestRecordsOfEveryVersionAreRestored(t *testing.T) {
	tc := tctest.Start(t)
	for _, name := range []string{"v1/kinds", "v1/compressed", "v1/json.mysql", "v1/printed.mariadb", "v2/origin", "v2/traits"} {
		path := "../../testdata/undo/" + name
		script, err := os.ReadFile(path + ".sql")
		require.NoError(t, err)
		setup, branch, _ := strings.Cut(strings.TrimSuffix(string(script), ";\n"), ";\n-- The branch.\n")
		f := newFixture(t, tc, "")
		if strings.HasSuffix(name, map[bool]string{true: ".mysql", false: ".mariadb"}[f.IsMariaDB()]) {
			continue
		}
		f.Exec(strings.Split(setup, ";\n")...)
		before := f.Snapshot()
		err = tm.Run(t.Context(), tc.Client(), name, func(ctx context.Context) error {
			tx, err := f.db.BeginTx(ctx, nil)
			require.NoError(t, err)
			for statement := range strings.SplitSeq(branch, ";\n") {
				_, err := tx.ExecContext(ctx, statement)
				require.NoError(t, err, statement)
			}
			require.NoError(t, tx.Commit())
			require.NotEqual(t, before, f.Snapshot())

			if _, err := os.Stat(path + ".txt"); err != nil && *record {
				require.NoError(t, os.WriteFile(path+".txt", []byte(f.Column("SELECT CONCAT(context,'\n',HEX(rollback_info),'\n') FROM undo_log WHERE log_status < 2")[0]), 0o644))
			}
			golden, err := os.ReadFile(path + ".txt")
			require.NoError(t, err)
			lines := strings.Fields(string(golden))
			_, err = f.Plain.ExecContext(ctx, "UPDATE undo_log SET context=?, rollback_info=UNHEX(?) WHERE log_status = 0", lines[0], lines[1])
			require.NoError(t, err)
			return errAbort
		})
		require.NotErrorIs(t, err, tm.ErrRollbackFailed, name)
		require.Equal(t, before, f.Snapshot(), name)
	}
}

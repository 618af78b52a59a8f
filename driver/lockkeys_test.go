package driver_test

import (
	"context"
	"database/sql"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// The coordinator stores these keys, and two releases that run side by side exclude each other only if theirs agree.
func TestLockKeysEqualTheGoldenOnes(t *testing.T) {
	w := newWorld(t, accounts,
		"CREATE TABLE pair (a INT, b DECIMAL(5,2), c VARBINARY(9), PRIMARY KEY (a, b, c))",
		"CREATE TABLE reversed (y INT, x INT, PRIMARY KEY (y, x))",
		"CREATE TABLE named (name VARCHAR(99) COLLATE utf8mb4_general_ci PRIMARY KEY, code INT UNIQUE)",
		"CREATE TABLE parent (id INT PRIMARY KEY)",
		"CREATE TABLE `a:table;whose,name` (id INT PRIMARY KEY, p INT, FOREIGN KEY (p) REFERENCES parent (id))")
	golden, err := os.ReadFile("../testdata/locks/v1.txt")
	require.NoError(t, err)
	var got strings.Builder
	for line := range strings.Lines(string(golden)) {
		if strings.HasPrefix(line, "\t") {
			continue
		}
		w.undone(func(ctx context.Context) {
			require.NoError(t, inTx(ctx, w.db, strings.Split(strings.TrimSpace(line), "; ")...))
			var keys []string
			for _, l := range w.server.Engine().Locks("", 100) {
				keys = append(keys, fmt.Sprintf("\t%s:%s\n", l.Table, l.Key))
			}
			got.WriteString(line + strings.Join(slices.Sorted(slices.Values(keys)), ""))
		})
	}
	assert.Equal(t, string(golden), got.String())
}

func TestDuringAnUpgradeAnIndexOnExpressionsIsLockedWhole(t *testing.T) {
	w := newWorld(t)
	if !w.Version().MySQLAtLeast("8.0.13") {
		t.Skip("the server has no indexes on expressions")
	}
	w.Exec("CREATE TABLE u (id INT PRIMARY KEY, shop INT, email VARCHAR(9), code VARCHAR(9), n INT,"+
		" UNIQUE ((LOWER(email))), UNIQUE (shop, (REPLACE(code,'-',''))))", "INSERT INTO u VALUES (1,1,'a','x',0)")
	// The first release takes these two, beside the row's.
	const email, code = "#VHZWIFUEIFEX57A", "#NZFKWG3F5HSCQ4G"
	upgrading := w.open("seataUpgrading=true")
	for statement, want := range map[string][]string{
		"DELETE FROM u WHERE id=1":             {email, code},
		"UPDATE u SET email='b' WHERE id=1":    {email},
		"UPDATE u SET email='A' WHERE id=1":    {email},
		"UPDATE u SET shop=NULL WHERE id=1":    {code},
		"UPDATE u SET n=1 WHERE id=1":          nil,
		"INSERT INTO u VALUES (2,1,'b','y',0)": nil,
	} {
		wholeIndexes := func(db *sql.DB) (keys []string) {
			w.undone(func(ctx context.Context) {
				require.NoError(t, inTx(ctx, db, statement))
				for _, l := range w.server.Engine().Locks("", 100) {
					if l.Key == email || l.Key == code {
						keys = append(keys, l.Key)
					}
				}
			})
			return keys
		}
		assert.ElementsMatch(t, want, wholeIndexes(upgrading), statement)
		assert.Empty(t, wholeIndexes(w.db), statement)
	}
}

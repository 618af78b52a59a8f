package exactness

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
	"github.com/seatamysql/seatamysql/tctest"
	"github.com/seatamysql/seatamysql/tm"
)

// The rows show none of these renames: the branch has only deleted, or the neighbour holds what it wrote.
func TestRenamesThatOnlyTheDefinitionShows(t *testing.T) {
	tc := tctest.Start(t)
	const (
		alike, indexed = "a INT, b INT, PRIMARY KEY (id)", "a INT, b INT, PRIMARY KEY (id), KEY (a)"
		defaulted      = "a INT, b INT DEFAULT 0, PRIMARY KEY (id)"
		link           = "a INT, b INT, PRIMARY KEY (a,b)"
		remove         = "DELETE FROM t WHERE id=1"
		coincide       = "UPDATE t SET b=a WHERE id=1"
		swap, chain    = "CHANGE a b INT, CHANGE b a INT", "CHANGE a b INT, CHANGE b c INT"
		move           = "MODIFY a INT AFTER b"
	)
	for name, c := range map[string]struct {
		columns, write, ddl string
		stops               bool
	}{
		"a swap after a delete":           {alike, remove, swap, true},
		"a swap of equal values":          {alike, coincide, swap, true},
		"a chain of equal values":         {alike, coincide, chain, true},
		"a swap and a new column":         {alike, remove, swap + ", ADD x INT FIRST", true},
		"a swap and a drop":               {alike, remove, swap + ", DROP note", true},
		"a swap that widens":              {alike, remove, "CHANGE a b BIGINT, CHANGE b a BIGINT", true},
		"a swap of an indexed column":     {indexed, remove, swap, true},
		"a swap that keeps the order":     {indexed, remove, "CHANGE b a INT AFTER id, CHANGE a b INT", true},
		"a swap in the key":               {link, "INSERT INTO t VALUES (2,20,10,'y')", "CHANGE a b INT NOT NULL, CHANGE b a INT NOT NULL", true},
		"a drop, and a default moves up":  {defaulted, remove, "DROP a, CHANGE b a INT DEFAULT 0", true},
		"a new column takes a freed name": {defaulted, remove, "CHANGE b old INT DEFAULT 0, ADD b INT AFTER old", true},

		"a swap of columns that are equal": {alike, "DELETE FROM t WHERE id=3", swap, false},
		"a swap of other columns":          {alike, "UPDATE t SET note='z'", swap, false},
		"a move that the rows confirm":     {alike, "UPDATE t SET b=7", move, false},
		"a move that an index confirms":    {indexed, remove, move, false},
		"a move that a default confirms":   {defaulted, remove, move, false},
		"a move in the key":                {link, remove, "MODIFY a INT NOT NULL AFTER b", false},
		"a drop and an add":                {alike, "UPDATE t SET b=7", "DROP a, ADD c INT AFTER b", false},
		"a drop":                           {alike, remove, "DROP a", false},
		"an add":                           {alike, remove, "ADD x INT AFTER a", false},
		"both are widened":                 {alike, remove, "MODIFY a BIGINT, MODIFY b BIGINT", false},
		"one gains the other's default":    {defaulted, remove, "MODIFY a INT DEFAULT 0", false},
	} {
		t.Run(name, func(t *testing.T) {
			setup := []string{
				"CREATE TABLE t (id INT, " + strings.Replace(c.columns, "PRIMARY", "note VARCHAR(9), PRIMARY", 1) + ")",
				"INSERT INTO t VALUES (1,10,20,'x'),(3,5,5,'x')",
			}
			ddl := "ALTER TABLE t " + c.ddl
			f := newFixture(t, tc, "", setup...)
			if err := f.undone([]string{c.write}, ddl); c.stops {
				require.ErrorIs(t, err, tm.ErrRollbackFailed)
				require.Regexp(t, "may have (passed to|taken its name from) another", err.Error())
				setup = append(setup, c.write)
			} else {
				require.NoError(t, err)
			}
			require.Equal(t, mysqltest.New(t, append(setup, ddl)...).Snapshot(), f.Snapshot())
		})
	}
}

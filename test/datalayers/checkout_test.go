package datalayers

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/tctest"
	"github.com/seatamysql/seatamysql/undo"
)

func TestJoiningTakesTenLinesAtMost(t *testing.T) {
	t.Parallel()
	diff, _ := exec.Command("diff", "checkout/before/main.go", "checkout/after/main.go").Output() // its status says that they differ
	docs, err := os.ReadFile("../../docs/integrations.md")
	require.NoError(t, err)
	changed := 0 // a line that replaces another counts once, and a blank one not at all
	var removed, added int
	for line := range strings.Lines(string(diff) + "end\n") {
		switch text := line[min(2, len(line)):]; {
		case line[0] == '-' || strings.TrimSpace(text) == "" && (line[0] == '<' || line[0] == '>'):
		case line[0] == '<':
			removed++
			assert.Contains(t, string(docs), "\n-"+text)
		case line[0] == '>':
			added++
			assert.Contains(t, string(docs), "\n+"+text)
		default: // the next hunk
			changed, removed, added = changed+max(removed, added), 0, 0
		}
	}
	t.Log(changed, "lines")
	assert.Positive(t, changed)
	assert.LessOrEqual(t, changed, 10)
}

func TestOnlyTheJoinedProgramUndoesItsOrder(t *testing.T) {
	t.Parallel()
	bin := t.TempDir()
	output, err := exec.Command("go", "build", "-buildvcs=false", "-ldflags=-s", "-o", bin, "./checkout/...").CombinedOutput()
	require.NoError(t, err, "%s", output)
	for program, orders := range map[string]int{"before": 2, "after": 1} {
		d, tc := newShop(t), tctest.Start(t)
		require.NoError(t, undo.Migrate(t.Context(), d.Plain))
		run := func() (string, error) {
			cmd := exec.CommandContext(t.Context(), filepath.Join(bin, program))
			cmd.Env = append(os.Environ(), "DSN="+d.DSN(""), "SEATA_TC="+tc.Addr())
			output, err := cmd.CombinedOutput()
			return string(output), err
		}
		output, err := run()
		require.NoError(t, err, output)
		output, err = run()
		require.Error(t, err)
		assert.True(t, strings.HasSuffix(output, " not enough money\n"), output)
		assert.Len(t, d.Column("SELECT id FROM orders WHERE amount = 60"), orders, program)
		assert.Equal(t, []string{"40"}, d.Column("SELECT balance FROM customers WHERE id = 1"), program)
	}
}

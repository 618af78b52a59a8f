// Package stagetest checks an example against its recorded output.
package stagetest

import (
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/examples/internal/stage"
	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
)

// Check runs example, which must print what output.txt holds and leave no database.
func Check(t *testing.T, example stage.Example) {
	d := mysqltest.New(t)
	var out strings.Builder
	require.NoError(t, stage.Run(t.Context(), os.Getenv(mysqltest.ServerVariable), d.Name, &out, example), "%s", &out)
	want, err := os.ReadFile("output.txt")
	require.NoError(t, err)
	assert.Equal(t, string(want), out.String())
	assert.Equal(t, []string{d.Name}, d.Column("SHOW DATABASES LIKE '$DB%'"))
}

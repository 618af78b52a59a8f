package inspect

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
	"github.com/seatamysql/seatamysql/tctest"
	"github.com/seatamysql/seatamysql/undo"
)

func TestDoctorListsTheTablesThatJavasFormatRefuses(t *testing.T) {
	t.Parallel()
	d := mysqltest.New(t, "CREATE TABLE a (id BINARY(16) PRIMARY KEY)", "CREATE TABLE b (id INT PRIMARY KEY, v YEAR)",
		"CREATE TABLE c (id INT PRIMARY KEY, v DATETIME)", "CREATE TABLE fine (id INT PRIMARY KEY, v TIME)")
	require.NoError(t, undo.Migrate(t.Context(), d.Plain))
	dsn := d.DSN("seataTC=" + tctest.Start(t).Addr())
	const always = "^warn table: .*`a`: the key column.*\nwarn table: .*`b`: .*year.*\n"
	assert.Empty(t, complaints(t, dsn))
	assert.Regexp(t, always+"warn table: .*`c`: .*seataJavaZone.*\n$", complaints(t, dsn+"&seataResource=jdbc:shop"))
	assert.Regexp(t, always+"$", complaints(t, dsn+"&seataResource=jdbc:shop&seataJavaZone=UTC"))
}

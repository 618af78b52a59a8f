package mysqltest

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// Version identifies a server's make and release.
type Version struct {
	MariaDB bool
	release []int
}

var releasePrefix = regexp.MustCompile(`^\d+(\.\d+)*`)

// Version asks the server for its version.
func (d *Database) Version() Version {
	d.t.Helper()
	text := d.Column("SELECT VERSION()")[0]
	return Version{MariaDB: strings.Contains(text, "MariaDB"), release: releaseNumbers(text)}
}

// IsMariaDB reports whether the server is MariaDB rather than MySQL.
func (d *Database) IsMariaDB() bool {
	d.t.Helper()
	return d.Version().MariaDB
}

// AtLeast reports whether the server, of whichever make, is that release or a later one.
// The release looks like "8" or "8.0.19".
func (v Version) AtLeast(release string) bool {
	return slices.Compare(v.release, releaseNumbers(release)) >= 0
}

// MySQLAtLeast reports whether the server is MySQL of that release or a later one.
func (v Version) MySQLAtLeast(release string) bool { return !v.MariaDB && v.AtLeast(release) }

// MySQLBefore reports whether the server is MySQL of an earlier release.
func (v Version) MySQLBefore(release string) bool { return !v.MariaDB && !v.AtLeast(release) }

func releaseNumbers(text string) []int {
	var numbers []int
	for part := range strings.SplitSeq(releasePrefix.FindString(text), ".") {
		number, _ := strconv.Atoi(part) // the pattern allows only digits
		numbers = append(numbers, number)
	}
	return numbers
}

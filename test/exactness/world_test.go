package exactness

import (
	"fmt"
	"slices"
	"strings"

	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
)

// world is what a seed's rounds have in common: two tables, an account, and the settings of a connection.
type world struct {
	version mysqltest.Version
	tables  []*table
	params  string   // of the DSN
	mode    string   // an expression for sql_mode
	zone    string   // a literal for time_zone
	session []string // further settings
	grants  []string // of an account of the world's own; root serves if there are none
	orphans bool     // the rows are loaded without regard to foreign keys

	// What may justify a refusal.
	readCommitted bool
	narrowGrants  bool
	unlikeKeys    bool
	sessionBound  bool
}

func drawWorld(d dice, version mysqltest.Version) *world {
	w := &world{version: version, orphans: d.oneIn(3), unlikeKeys: d.oneIn(25)}
	for _, name := range []string{"a", "b"} {
		w.tables = append(w.tables, w.drawTable(d, name))
	}
	w.drawSettings(d)
	w.drawGrants(d)
	return w
}

func (w *world) drawSettings(d dice) {
	for _, param := range []string{"interpolateParams=true", "clientFoundRows=true", "parseTime=true&loc=Asia%2FShanghai", "seataBatch=false"} {
		if d.oneIn(3) {
			w.params += "&" + param
		}
	}
	modes := []string{
		"@@global.sql_mode", "@@global.sql_mode", "@@global.sql_mode", "''", "''", "'TRADITIONAL'",
		"'STRICT_ALL_TABLES,ANSI_QUOTES,PIPES_AS_CONCAT,NO_BACKSLASH_ESCAPES'", "'STRICT_TRANS_TABLES,NO_AUTO_VALUE_ON_ZERO'",
		"'ALLOW_INVALID_DATES,NO_UNSIGNED_SUBTRACTION'", "'PAD_CHAR_TO_FULL_LENGTH,NO_ZERO_DATE,HIGH_NOT_PRECEDENCE'",
	}
	if w.version.MariaDB {
		modes = append(modes, "'TIME_ROUND_FRACTIONAL'", "'STRICT_TRANS_TABLES,SIMULTANEOUS_ASSIGNMENT'", "'EMPTY_STRING_IS_NULL'")
	} else if w.version.AtLeast("8") {
		modes = append(modes, "'STRICT_TRANS_TABLES,TIME_TRUNCATE_FRACTIONAL'")
	}
	w.mode = pick(d, modes...)
	w.zone = pick(d, "'+00:00'", "'Europe/Berlin'", "'-09:30'", "'+08:00'")
	if d.oneIn(4) {
		w.session = append(w.session, "SET auto_increment_increment=3")
	}
	w.readCommitted = d.oneIn(4)
	if w.readCommitted {
		w.session = append(w.session, "SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED")
	}
}

func (w *world) drawGrants(d dice) {
	const usual = "SELECT,INSERT,UPDATE,DELETE"
	switch n := d.IntN(40); {
	case n < 8:
		w.grants = []string{usual + " ON $DB.*"}
	case n < 14:
		w.grants = []string{usual + ",TRIGGER ON $DB.a", usual + ",TRIGGER ON $DB.b"}
	case n == 14:
		w.narrowGrants = true
		someColumns := names("", w.tables[1].columns[:w.tables[1].keyLen+1])
		narrow := pick(d, "SELECT", "SELECT", "SELECT,INSERT,UPDATE", "SELECT,UPDATE,DELETE",
			fmt.Sprintf("SELECT(%s),INSERT(%[1]s),UPDATE(%[1]s),DELETE", someColumns))
		w.grants = []string{usual + ",TRIGGER ON $DB.a", narrow + ",TRIGGER ON $DB.b"}
	}
}

// settings returns the statements that each of the application's connections begins with.
func (w *world) settings() []string {
	return append([]string{"SET sql_mode=" + w.mode, "SET time_zone=" + w.zone}, w.session...)
}

func (w *world) otherThan(t *table) *table { return w.tables[1-slices.Index(w.tables, t)] }

// drawRows returns statements that fill the tables. Those whose row collides with another do nothing.
func (w *world) drawRows(d dice) (inserts []string) {
	for _, t := range w.tables {
		for range 7 {
			cells := each(t.columns, ",", func(c column) string {
				switch {
				case c.nullable && d.oneIn(4):
					return "NULL"
				case !c.auto && len(c.odd) > 0 && d.oneIn(12):
					// IGNORE lets in what the session could not write itself, such as a zero date.
					if odd := pick(d, c.odd...); !isVolatile(odd) {
						return odd
					}
				}
				return pick(d, c.values...)
			})
			inserts = append(inserts, "INSERT IGNORE INTO "+t.name+"("+names("", t.columns)+") VALUES("+cells+")")
		}
	}
	return inserts
}

func isVolatile(expression string) bool {
	return strings.Contains(expression, "RAND(") || strings.Contains(expression, "UUID(")
}

package capture

import (
	"bytes"
	"encoding/hex"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// serverLog is a list of values that a statement appends to user variables as it runs. An entry is a comma and then
// the value in hexadecimal, or a dash for NULL.
//
// Appending copies a variable. So entries go into a short one, which is emptied into a longer one now and then,
// and that into the longest. This keeps the copying small beside the write, up to the limit of a branch.
type serverLog struct {
	name   string
	values rowimage.Row // after the query of collect has run
}

func (l *serverLog) variables() (short, longer, longest string) {
	return l.name + "1", l.name + "2", l.name + "3"
}

func (l *serverLog) start() *sqlconn.Query {
	short, longer, longest := l.variables()
	return sqlconn.Text("SET " + short + "=_binary X''," + longer + "=_binary X''," + longest + "=_binary X''")
}

// append returns an expression that logs the cells. Its value is the short variable, which ends with them.
func (l *serverLog) append(cells ...string) string {
	entries := make([]string, len(cells))
	for i, cell := range cells {
		// HEX gives NULL beyond max_allowed_packet too. The entry is then an exclamation mark, which collect rejects.
		entries[i] = "IFNULL(" + hexOf(cell) + ",IF(" + cell + " IS NULL,X'2D',X'21'))"
	}
	return l.appendEntries(entries...)
}

func hexOf(expr string) string { return "CAST(CONVERT(HEX(" + expr + ") USING latin1) AS BINARY)" }

func (l *serverLog) appendEntries(entries ...string) string {
	short, longer, longest := l.variables()
	empty := func(from, into, above, then string) string {
		return "IF(LENGTH(" + from + ")>" + above + ",LENGTH(" + into + ":=CONCAT(" + into + "," + from + "))+LENGTH(" + from + ":=_binary X'')+" + then + ",0)"
	}
	makeRoom := empty(short, longer, "2000", empty(longer, longest, "300000", "0"))
	return "IF(" + makeRoom + "<0,NULL," + short + ":=CONCAT(" + short + ",X'2C'," + strings.Join(entries, ",X'2C',") + "))"
}

// pass returns an expression that evaluates a string once, logs it, and has its bytes as its own value.
func (l *serverLog) pass(expr string) string {
	entry := "SUBSTRING_INDEX(" + l.appendEntries("IFNULL("+hexOf(expr)+",X'2D')") + ",X'2C',-1)"
	// UNHEX makes NULL of the dash.
	return "UNHEX(" + entry + ")"
}

// collect returns the query that reads the log, and frees its memory.
func (l *serverLog) collect() *sqlconn.Query {
	short, longer, longest := l.variables()
	all := sqlconn.AsBinary(longest, longer, short, longest+":=NULL", longer+":=NULL")
	return sqlconn.Select("SELECT "+all+" LIMIT 1", func(row rowimage.Row) error {
		parts := row[:3]
		if hasNull(parts) { // This is CONCAT's answer beyond max_allowed_packet.
			return errNeedsTable
		}
		for _, entry := range bytes.Split(bytes.Join(parts, nil), []byte(","))[1:] {
			if string(entry) == "-" {
				l.values = append(l.values, nil)
				continue
			}
			value, err := hex.AppendDecode([]byte{}, entry)
			if err != nil {
				return errNeedsTable
			}
			l.values = append(l.values, value)
		}
		return nil
	})
}

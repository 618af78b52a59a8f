package capture

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

var errTrailLost = errors.New("the trail was lost")

// trail makes a statement record the rows that it updates, in user variables, as it reaches them.
// An extra assignment, which leaves its column as it is, appends to them. This finds an upsert's
// rows with no read beforehand, and so with no guess at its keys and no gap locks.
type trail struct {
	carrier string
	values  rowimage.Row // all that was noted, in order
}

// newTrail returns nil if the statement cannot leave a trail.
func (x *execution) newTrail(t *schema.Table, qualifier string) *trail {
	if x.Session.Mode("SIMULTANEOUS_ASSIGNMENT") {
		return nil
	}
	for _, c := range slices.Concat(t.Identity.Columns, t.Columns) {
		// MySQL takes an assignment to an AUTO_INCREMENT column in an upsert as a claim on that id.
		claims := c.AutoIncrement && x.Plan.Kind == plan.Insert && !x.Session.MariaDB
		if !c.Generated && !claims && (c.Kind <= rowimage.Float || c.Kind == rowimage.Text || c.Kind == rowimage.Printed || strings.HasSuffix(c.DataType, "binary")) {
			return &trail{carrier: qualifier + c.SQL}
		}
	}
	return nil
}

func (t *trail) start() *sqlconn.Query {
	return sqlconn.Text("SET @_seata_recent=_binary X'', @_seata_trail=_binary X''")
}

// note returns an assignment that records the cells.
func (t *trail) note(cells []string) string {
	return t.carrier + "=IF(" + appendToTrail(cells) + "," + t.carrier + "," + t.carrier + ")"
}

// appendToTrail returns an expression that appends the cells to the trail. Appending copies a variable,
// so a short one takes the rows and is emptied into the long one now and then.
func appendToTrail(cells []string) string {
	parts := make([]string, len(cells))
	for i, cell := range cells {
		parts[i] = "IF(" + cell + " IS NULL,'-:',CONCAT(LENGTH(" + cell + "),':'," + cell + "))"
	}
	return "IF(LENGTH(@_seata_recent:=CONCAT(@_seata_recent," + strings.Join(parts, ",") + "))>16384," +
		"LENGTH(@_seata_trail:=CONCAT(@_seata_trail,@_seata_recent))+LENGTH(@_seata_recent:=_binary X''),0)"
}

func (t *trail) collect() *sqlconn.Query {
	const both = "SELECT CAST(CONCAT(@_seata_trail,@_seata_recent) AS BINARY),CAST(@_seata_trail:='' AS BINARY) LIMIT 1"
	return sqlconn.Select(both, func(row rowimage.Row) error {
		if row[0] == nil { // CONCAT's answer beyond max_allowed_packet
			return errTrailLost
		}
		for rest := row[0]; len(rest) > 0; {
			length, after, _ := bytes.Cut(rest, []byte(":"))
			n, err := strconv.Atoi(string(length))
			switch {
			case string(length) == "-":
				t.values, rest = append(t.values, nil), after
			case err != nil || n > len(after):
				return errTrailLost
			default:
				t.values, rest = append(t.values, after[:n:n]), after[n:]
			}
		}
		return nil
	})
}

// explain turns an overflow of the trail, which may be nil, into a call for another method.
func (t *trail) explain(err error) error {
	if t != nil && (errors.Is(err, errTrailLost) || sqlconn.IsError(err, sqlconn.ErrResultTooLarge)) {
		return fmt.Errorf("%w, and a list of its rows would exceed max_allowed_packet", errUnknownKeys)
	}
	return err
}

package at

import (
	"context"
	"slices"
	"strings"

	"github.com/seatamysql/seatamysql/internal/at/capture"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
)

// SET insert_id chooses the next generated id, and the variable reads 0 once that is used up.
// On MySQL, setting it to 0 does not lift the choice: it makes 0 the next id.

func namesInsertID(query string) bool {
	lower := strings.ToLower(query)
	return strings.Count(lower, "insert_id") > strings.Count(lower, "last_insert_id")
}

// noteAssigned takes what stored functions may set. To set an id back after one of them is to set it to 0, too.
func (c *conn) noteAssigned(assigned schema.Assigned) {
	c.mayHaveSetID = c.mayHaveSetID || slices.Contains(assigned.Names, "insert_id")
}

// noteForcedID tells a request whether an id is still chosen, and whether that may be zero.
func (c *conn) noteForcedID(ctx context.Context, req *capture.Request) error {
	if req.Session.ForcesID { // An earlier statement may have used it up.
		c.mayHaveSetID = false
		c.db.ForgetSession()
		session, err := c.db.Session(ctx)
		if err != nil {
			return err
		}
		req.Session = session
	}
	req.MayForceZeroID = c.mayHaveSetID && !req.Session.MariaDB
	return nil
}

package mysqltest

import (
	"context"
	"database/sql"
	"fmt"
	"math"
	"strings"
	"time"
	_ "time/tzdata" // the machine may have no zone files
)

// loadZones fills the server's zone tables from Go's data, because MySQL's converter does not
// come with every build of the server.
func loadZones(ctx context.Context, server string) error {
	db, err := sql.Open("mysql", server+"/mysql?multiStatements=true")
	if err != nil {
		return err
	}
	defer db.Close()
	for i, name := range []string{"Europe/Berlin", "Asia/Shanghai", "America/New_York", "UTC"} {
		zone, err := time.LoadLocation(name)
		if err != nil {
			return err
		}
		if _, err := db.ExecContext(ctx, zoneSQL(i+1, zone)); err != nil {
			return fmt.Errorf("loading time zone %s: %w", name, err)
		}
	}
	return nil
}

// zoneSQL describes zone over the range of a TIMESTAMP.
func zoneSQL(id int, zone *time.Location) string {
	var types, transitions []string
	typeIDs := map[string]int{}
	for at := time.Unix(-24*60*60, 0).In(zone); !at.IsZero() && at.Unix() <= math.MaxInt32; _, at = at.ZoneBounds() {
		abbreviation, offset := at.Zone()
		kind := fmt.Sprintf("%d, %t, '%s'", offset, at.IsDST(), abbreviation)
		if _, seen := typeIDs[kind]; !seen {
			typeIDs[kind] = len(types)
			types = append(types, fmt.Sprintf("(%d, %d, %s)", id, len(types), kind))
		}
		transitions = append(transitions, fmt.Sprintf("(%d, %d, %d)", id, at.Unix(), typeIDs[kind]))
	}
	return fmt.Sprintf(`INSERT INTO time_zone VALUES (%d, 'N'); INSERT INTO time_zone_name VALUES ('%s', %[1]d);
		INSERT INTO time_zone_transition_type VALUES %[3]s; INSERT INTO time_zone_transition VALUES %[4]s`,
		id, zone, strings.Join(types, ","), strings.Join(transitions, ","))
}

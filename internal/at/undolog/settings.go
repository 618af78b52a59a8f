package undolog

import (
	"slices"
	"strconv"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// settings is the part of a session on which generated columns, indexes on expressions and CHECKs depend.
type settings struct {
	mode      string // flags from rowimage.ValueModes
	zone      string
	unchecked bool // MariaDB's CHECK constraints are off
	keyed     bool // foreign keys are on
}

// lenient returns the settings that the driver's own connections have. They can store whatever the application could.
func lenient() settings { return settings{mode: "ALLOW_INVALID_DATES", zone: "+00:00"} }

// from returns the statement that changes a session from other settings, or nothing if they are the same.
func (s settings) from(other settings) []*sqlconn.Query {
	if s == other {
		return nil
	}
	mode := "NO_AUTO_VALUE_ON_ZERO"
	if s.mode != "" {
		mode += "," + s.mode
	}
	set := sqlconn.Text("SET sql_mode='" + mode + "',time_zone=" + rowimage.String(s.zone))
	if s.unchecked != other.unchecked {
		set.Add(",check_constraint_checks=", strconv.FormatBool(!s.unchecked))
	}
	if s.keyed != other.keyed {
		set.Add(",foreign_key_checks=", strconv.FormatBool(s.keyed))
	}
	return []*sqlconn.Query{set}
}

// writer returns the settings in which the change was made, where they matter to its table. An index on
// an expression is sound only if an entry is removed in the settings that made it.
func (b *binding) writer() settings {
	s := lenient()
	if b.Origin != nil && b.table.Computes() {
		s.mode = rowimage.ValueModes(b.Origin.SQLMode)
		if b.table.DependsOnZone() {
			s.zone = b.Origin.TimeZone
		}
	}
	return s
}

// likelySettings returns those in which to try a restore, the writer's first. A row may be older than the branch,
// and then hold a value that only another mode stores or accepts.
func (b *binding) likelySettings() []settings {
	list := []settings{b.writer()}
	if !b.table.Computes() {
		return list
	}
	zones := []string{b.writer().zone}
	if !b.table.ZonedIndex { // Only UTC can spell every TIMESTAMP.
		zones = append(zones, lenient().zone)
	}
	for _, zone := range zones {
		for _, mode := range []string{lenient().mode, lenient().mode + ",NO_UNSIGNED_SUBTRACTION"} {
			if s := (settings{mode: mode, zone: zone}); !slices.Contains(list, s) {
				list = append(list, s)
			}
		}
	}
	return list
}

// possibleSettings returns all in which a row's first writer may have computed its generated columns.
func (b *binding) possibleSettings() []settings {
	modes := []string{b.writer().mode, lenient().mode, "", "NO_ZERO_IN_DATE,NO_ZERO_DATE", "NO_UNSIGNED_SUBTRACTION", "PAD_CHAR_TO_FULL_LENGTH"}
	var list []settings
	for _, mode := range modes {
		list = append(list, settings{mode: mode, zone: b.writer().zone})
	}
	if !b.table.DependsOnZone() || b.table.ZonedIndex {
		return list
	}
	for _, zone := range offsets() {
		list = append(list, settings{mode: b.writer().mode, zone: zone})
	}
	return list
}

// offsets returns the time zones that the servers accept without their tables, whole hours first.
func offsets() (zones []string) {
	for _, minutes := range []string{":00", ":30", ":45"} {
		for hour := range 13 {
			zones = append(zones, "+"+strconv.Itoa(hour)+minutes, "-"+strconv.Itoa(hour)+minutes)
		}
	}
	return append(zones, "+13:00")
}

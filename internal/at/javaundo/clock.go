package javaundo

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// Clock says what Java's times mean. Java stores each date as milliseconds since 1970 in its
// virtual machine's time zone, and does not record which that is.
type Clock struct {
	// Zone is the Java services' time zone. Without it no date is read or written.
	Zone *time.Location
	// agreedFrom is the instant from which the database's default time zone is the same, or zero.
	// Where they differ, what a TIMESTAMP's milliseconds mean depends on the JDBC URL.
	agreedFrom time.Time
	// wholeSeconds says that Connector/J takes the server, a MariaDB, for a MySQL too old for fractions, and drops them.
	wholeSeconds bool
}

// ReadClock compares zone, which may be nil, with the server's default one, on every 24th day that a TIMESTAMP can hold.
func ReadClock(ctx context.Context, conn *sqlconn.Conn, zone *time.Location) (Clock, error) {
	if zone == nil {
		return Clock{}, nil
	}
	const (
		digits = "(SELECT 0 n UNION SELECT 1 UNION SELECT 2 UNION SELECT 3 UNION SELECT 4 UNION SELECT 5 UNION SELECT 6 UNION SELECT 7 UNION SELECT 8 UNION SELECT 9)"
		step   = 24 * 86400
		epoch  = "TIMESTAMP'1970-01-01 00:00:00'"
	)
	session, err := conn.Session(ctx)
	if err != nil {
		return Clock{}, err
	}
	clock := Clock{Zone: zone, agreedFrom: time.Unix(0, 0), wholeSeconds: session.MariaDB}
	err = conn.Run(ctx, sqlconn.Select(fmt.Sprintf(
		"SELECT %s FROM (SELECT (a.n*100+b.n*10+c.n+1)*%d s FROM %[3]s a,%[3]s b,%[3]s c) probes ORDER BY s LIMIT 1000",
		sqlconn.AsBinary("s", "TIMESTAMPDIFF(SECOND,"+epoch+",CONVERT_TZ("+epoch+"+INTERVAL s SECOND,'+00:00',@@global.time_zone))-s"), step, digits,
	), func(row rowimage.Row) error {
		seconds, err := strconv.ParseInt(string(row[0]), 10, 64)
		if _, offset := time.Unix(seconds, 0).In(zone).Zone(); strconv.Itoa(offset) != string(row[1]) {
			clock.agreedFrom = time.Unix(seconds+step, 0)
		}
		return err
	}))
	if clock.agreedFrom.Year() > 2030 { // they differ for good
		clock.agreedFrom = time.Time{}
	}
	return clock, err
}

const (
	classDate          = "java.sql.Date"
	classTime          = "java.sql.Time"
	classTimestamp     = "java.sql.Timestamp"
	classLocalDateTime = "java.time.LocalDateTime"
)

var (
	errNoZone     = errors.New("dates in Java's format depend on the Java services' time zone, which the DSN's seataJavaZone must name")
	errServerZone = errors.New("a TIMESTAMP needs the database's default time zone to equal seataJavaZone")
	errTime       = errors.New("a TIME has fractional seconds or lies outside one day, which Java loses")
	errFraction   = errors.New("a time has fractional seconds, which Java's driver does not write to MariaDB")
	errCalendar   = errors.New("a date is zero, is very old, falls in a change of the clocks, or was written in another zone than seataJavaZone")
)

func (k Clock) admits(c *schema.Column) error {
	switch {
	case k.Zone == nil:
		return errNoZone
	case c.DataType == "timestamp" && k.agreedFrom.IsZero():
		return errServerZone
	}
	return nil
}

func (k Clock) toJava(c *schema.Column, text string) (json.RawMessage, error) {
	if c.DataType == "time" {
		if _, err := time.Parse(time.TimeOnly, text); err != nil || c.Scale > 0 {
			return nil, errTime
		}
		return typed(classTime, strconv.Quote(text)), nil
	}
	if err := k.admits(c); err != nil {
		return nil, err
	}
	var at time.Time
	class := classLocalDateTime
	switch c.DataType {
	case "timestamp":
		whole, fraction, _ := strings.Cut(text, ".")
		seconds, _ := strconv.ParseInt(whole, 10, 64)
		nanos, _ := strconv.ParseInt((fraction + "000000000")[:9], 10, 64)
		class, at = classTimestamp, time.Unix(seconds, nanos)
	case "date":
		class = classDate
		at, _ = time.ParseInLocation(time.DateOnly, text, k.Zone)
	default:
		at, _ = time.ParseInLocation(time.DateTime, text, k.Zone)
	}
	if k.wholeSeconds && at.Nanosecond() != 0 {
		return nil, errFraction
	}
	millis := strconv.FormatInt(at.UnixMilli(), 10)
	if at.Nanosecond()%1e6 != 0 {
		millis = fmt.Sprintf("[%s,%d]", millis, at.Nanosecond())
	}
	// Whatever did not parse, or moved out of a gap in the clocks, does not come back the same.
	back, err := k.fromJava(c, object{class, json.RawMessage(millis)})
	if errors.Is(err, errServerZone) {
		return nil, err
	}
	if err != nil || back != text {
		return nil, errCalendar
	}
	return typed(class, millis), nil
}

func (k Clock) fromJava(c *schema.Column, o object) (string, error) {
	if c.DataType == "time" {
		var text string
		if o.class != classTime || json.Unmarshal(o.value, &text) != nil {
			return "", errMismatch
		}
		if _, err := time.Parse(time.TimeOnly, text); err != nil || c.Scale > 0 {
			return "", errTime
		}
		return text, nil
	}
	if err := k.admits(c); err != nil {
		return "", err
	}
	at, err := o.instant()
	if err != nil {
		return "", err
	}
	at = at.In(k.Zone)
	inRange := at.Year() >= 1 && at.Year() <= 9999
	sameCalendar := o.class == classLocalDateTime || legacyAgrees(at)
	if !inRange || !sameCalendar {
		return "", errCalendar
	}
	fraction := strings.TrimSuffix(fmt.Sprintf(".%09d", at.Nanosecond())[:min(c.Scale, 9)+1], ".")
	switch c.DataType {
	case "timestamp":
		if at.Unix() < 1 || isAmbiguous(at) {
			return "", errCalendar
		}
		if at.Before(k.agreedFrom) {
			return "", errServerZone
		}
		return strconv.FormatInt(at.Unix(), 10) + fraction, nil
	case "datetime":
		return at.Format(time.DateTime) + fraction, nil
	}
	if at.Format("15:04:05.999999999") != "00:00:00" {
		return "", errCalendar
	}
	if c.DataType == "year" {
		return at.Format("2006"), nil
	}
	return at.Format(time.DateOnly), nil
}

// instant reads milliseconds, or [milliseconds, nanoseconds of the second].
func (o object) instant() (time.Time, error) {
	var millis *int64
	var pair []int64
	switch {
	case o.class != classDate && o.class != classTimestamp && o.class != classLocalDateTime:
	case json.Unmarshal(o.value, &millis) == nil && millis != nil:
		return time.UnixMilli(*millis), nil
	case json.Unmarshal(o.value, &pair) == nil && len(pair) == 2 && pair[1] >= 0 && pair[1] < 1e9:
		return time.Unix(time.UnixMilli(pair[0]).Unix(), pair[1]), nil
	}
	return time.Time{}, errMismatch
}

// legacyAgrees reports whether the java.sql classes read an instant as Go does. They use the
// Julian calendar until 1582, and know no zone's history before 1900.
func legacyAgrees(at time.Time) bool {
	_, end := at.ZoneBounds()
	return at.Year() > 1900 || at.Year() > 1582 && end.IsZero()
}

// isAmbiguous reports whether the clocks show this time twice. Java sees only what they show.
func isAmbiguous(at time.Time) bool {
	for _, shift := range []time.Duration{-time.Hour, -30 * time.Minute, 30 * time.Minute, time.Hour} {
		if at.Add(shift).Format(time.DateTime) == at.Format(time.DateTime) {
			return true
		}
	}
	return false
}

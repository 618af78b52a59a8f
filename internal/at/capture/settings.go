package capture

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strconv"
	"time"

	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// A stored function may set a system variable, such as time_zone. If it does not set it back, the driver's queries and
// the statement each start in other settings than the statement alone would. Its body cannot show whether every path
// sets it back. So the variables are compared before the write and at the end, and a change is undone and refused.

// restoreSettingsFor bounds the last comparison, which runs even if the statement's context has ended.
const restoreSettingsFor = 30 * time.Second

// clockSetting is the variable that stops the session's clock.
const clockSetting = "timestamp"

// The prefixes of the user variables that hold the settings.
const (
	settingBefore = "@_seata_before_"
	settingNow    = "@_seata_now_"
)

// copySettings returns statements that put each watched variable into a user variable, as a value that would set it back.
func (a *attempt) copySettings(prefix string) (queries []*sqlconn.Query) {
	for i, name := range a.plan.CallSettings {
		copied := prefix + strconv.Itoa(i)
		queries = append(queries, sqlconn.Text("SET "+copied+"=@@"+name))
		if name == clockSetting { // It tells the time unless the clock stands, and zero lets the clock run.
			queries = append(queries, sqlconn.Text("SET "+copied+"=IF(@@timestamp="+copied+",@@timestamp,0)"))
		}
	}
	return queries
}

// saveSettings notes the system variables that the statement's stored functions may set.
func (a *attempt) saveSettings(ctx context.Context) error {
	if len(a.plan.CallSettings) == 0 {
		return nil
	}
	return a.db.Run(ctx, a.copySettings(settingBefore)...)
}

// vetSettings refuses the statement if one of the saved variables has changed, and sets those back.
func (a *attempt) vetSettings(ctx context.Context) error {
	if len(a.plan.CallSettings) == 0 {
		return nil
	}
	var refused error
	var restore []string
	queries := a.copySettings(settingNow)
	for i, name := range a.plan.CallSettings {
		before, now := settingBefore+strconv.Itoa(i), settingNow+strconv.Itoa(i)
		values := "SELECT " + sqlconn.AsBinary(before, now) + " LIMIT 1"
		queries = append(queries, sqlconn.Select(values, func(row rowimage.Row) error {
			if !rowimage.Same(row[0], row[1]) {
				restore = append(restore, "SET @@session."+name+"="+before)
				refused = refusal.New("a stored function leaves %s changed, and the driver may call it more than once;"+
					" make it set the old value back, or SET the variable before the statement", name)
			}
			return nil
		}))
	}
	if err := a.db.Run(ctx, queries...); err != nil || refused == nil {
		return err
	}
	return cmp.Or(a.db.Exec(ctx, restore...), refused)
}

// endWithSettings is vetSettings, however the attempt ended, and returns the attempt's error.
// A connection whose settings are in doubt is closed, so that no other caller gets it.
func (a *attempt) endWithSettings(ctx context.Context, outcome error) error {
	if len(a.plan.CallSettings) == 0 || a.settingsVetted && outcome == nil {
		return outcome
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), restoreSettingsFor)
	defer cancel()
	queued := a.db.Run(ctx)
	err := a.vetSettings(ctx)
	if err != nil && !errors.Is(err, refusal.Err) {
		_ = a.db.Close()
	}
	return cmp.Or(outcome, queued, err)
}

// watchesClock reports whether stopping the clock would pass for the work of a stored function.
func (a *attempt) watchesClock() bool { return slices.Contains(a.plan.CallSettings, clockSetting) }

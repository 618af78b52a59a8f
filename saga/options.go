package saga

import (
	"database/sql"
	"time"

	"github.com/seatamysql/seatamysql/internal/action"
)

// Option is a setting of Register.
type Option struct{ apply func(*action.Settings) }

func newSettings(opts []Option) action.Settings {
	s := action.DefaultSettings()
	for _, opt := range opts {
		if opt.apply != nil {
			opt.apply(&s)
		}
	}
	return s
}

// WithFence runs Do and Undo each in a transaction of db, which needs the table that Migrate
// creates. Its driver may be "mysql" or "seata-mysql". Use it for a step whose work is in that
// database, and goes through Branch.Tx: if Do's transaction does not commit, Undo is not called.
func WithFence(db *sql.DB) Option {
	return Option{func(s *action.Settings) { s.Fenced, s.DB = true, db }}
}

// WithRetention sets how long the fence row of a finished branch is kept. The
// default is 24 hours, and the least is one.
func WithRetention(d time.Duration) Option {
	return Option{func(s *action.Settings) { s.Retention = d }}
}

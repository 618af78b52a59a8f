// Package action is what packages tcc and saga share: a named resource whose branches are finished by the
// user's own functions, and the fence that makes those take effect once and in order.
//
// Both register TCC branches. A branch has a first step (Try or Do), which the application calls, and a
// phase two, which the coordinator delivers to any process of that application, at least once.
package action

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"time"
	"unicode/utf8"

	"github.com/seatamysql/seatamysql/internal/view"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
	"github.com/seatamysql/seatamysql/tcclient"
	"github.com/seatamysql/seatamysql/tm"
)

const (
	// maxName is the width of tcc_fence_log.action_name.
	maxName = 64

	defaultRetention = 24 * time.Hour
	// MinRetention is the least time for which the fence row of a finished branch is kept.
	MinRetention = time.Hour
)

// Mode is how TCC and Saga differ.
type Mode struct {
	Package, Noun, FirstStep string // for messages
	ErrTooLate               error
	// Confirms says that a commit has work to do, which it must not skip for want of a fence row.
	Confirms bool
}

func (m Mode) errorf(action, format string, args ...any) error {
	return fmt.Errorf("%s: %s: %w", m.Package, action, fmt.Errorf(format, args...))
}

// Settings are what the options of Register set.
type Settings struct {
	Fenced    bool
	DB        *sql.DB
	Retention time.Duration
}

// DefaultSettings returns the settings without any option.
func DefaultSettings() Settings { return Settings{Retention: defaultRetention} }

// Branch is one use of an action.
type Branch struct {
	XID string
	ID  int64
	Tx  *sql.Tx // holds the fence row; nil without a fence
}

// Action is one process's part in a named action.
type Action struct {
	Name   string
	Client *tclink.Client
	Fence  *Fence // nil without one

	mode        Mode
	finish      Finisher
	ctx         context.Context // ends at Close
	cancel      context.CancelFunc
	stopServing func()
	committing  chan struct{} // one slot for each running commit
	background  sync.WaitGroup
}

// New checks the arguments of Register. Nothing runs until Serve.
func New(mode Mode, tc *tcclient.Client, name string, s Settings) (*Action, error) {
	switch {
	case tc == nil:
		return nil, fmt.Errorf("%s: the client is nil: get one from tcclient.Dial", mode.Package)
	case !validName(name):
		return nil, fmt.Errorf("%s: the action name %q must be 1 to %d printable characters without a comma or a space at either end",
			mode.Package, name, maxName)
	case s.Fenced && s.DB == nil:
		return nil, mode.errorf(name, "the fence's database is nil")
	case s.Retention < MinRetention:
		return nil, mode.errorf(name, "the retention is %v: want at least %v", s.Retention, MinRetention)
	}
	a := &Action{Name: name, Client: (*tclink.Client)(tc), mode: mode, committing: make(chan struct{}, maxCommits)}
	a.ctx, a.cancel = context.WithCancel(context.Background())
	if s.Fenced {
		a.Fence = &Fence{mode: mode, db: s.DB, action: name, client: a.Client, retention: s.Retention}
	}
	return a, nil
}

func validName(name string) bool {
	fits := name != "" && utf8.RuneCountInString(name) <= maxName
	printable := utf8.ValidString(name) && !strings.ContainsFunc(name, func(r rune) bool { return !strconv.IsPrint(r) })
	// A registration lists its resources between commas.
	listable := !strings.Contains(name, ",") && name == strings.TrimSpace(name)
	return fits && printable && listable
}

// Fenced reports whether the action has a fence.
func (a *Action) Fenced() bool { return a.Fence != nil }

// Admit checks that a first step may run under ctx, and returns the origin to record with its branch.
func (a *Action) Admit(ctx context.Context) (Origin, error) {
	switch {
	case view.ID(ctx) != 0:
		return Origin{}, a.Errorf("the context is in tm.View, which only reads: call %s outside the view", a.mode.FirstStep)
	case tm.XID(ctx) == "":
		return Origin{}, a.Errorf("the context is in no global transaction: call %s inside tm.Run", a.mode.FirstStep)
	case a.ctx.Err() != nil:
		return Origin{}, fmt.Errorf("%s: %s is closed", a.mode.Package, a.Name)
	}
	return a.origin(tm.WithXID(ctx, ""))
}

// Refused words the failure of a request to the coordinator for the user.
func (a *Action) Refused(err error) error {
	if errors.Is(err, tclink.ErrNotActive) {
		return a.Errorf("%w: %w", a.mode.ErrTooLate, err)
	}
	return a.Errorf("%w", err)
}

// Errorf is fmt.Errorf, after the names of the package and the action.
func (a *Action) Errorf(format string, args ...any) error {
	return a.mode.errorf(a.Name, format, args...)
}

// Close stops serving phase two, cancels what is running of it, and waits for that.
func (a *Action) Close() {
	a.stopServing()
	a.cancel()
	a.background.Wait()
}

package saga

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/seatamysql/seatamysql/internal/action"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
)

// storeTimeout bounds SetResult. It outlasts the election of a new coordinator.
const storeTimeout = 15 * time.Second

var errNotInDo = errors.New("saga: SetResult works only while the step's Do function runs")

// Branch identifies one use of a step. XID and ID together are the same in Do, in Undo and in every retry,
// so they serve as an idempotency key.
type Branch struct {
	XID string
	ID  int64
	// Tx is the local transaction that holds the fence row, or nil without a fence.
	// It commits if the function returns nil. The function must not end it.
	Tx *sql.Tx

	result *result
}

func newBranch(b action.Branch, r *result) Branch {
	return Branch{XID: b.XID, ID: b.ID, Tx: b.Tx, result: r}
}

// result is where a Branch keeps what Do leaves for Undo.
type result struct {
	core *action.Action

	mu     sync.Mutex
	record record
	step   *tclink.Step // nil unless Do is running
	lost   error        // why a result was not stored
}

// SetResult leaves a value, such as a booking's id, for this branch's Undo. Call it in Do, as soon as the
// value is known; a later call replaces it. The value travels as JSON, and the coordinator has stored it
// when SetResult returns nil. As it records work that has been done, it goes on if ctx is cancelled.
//
// If it fails, so does the step, and the work is taken back: with a fence, Tx is rolled back, and without
// one, Undo is called at once, with this value if JSON can hold it.
func (b Branch) SetResult(ctx context.Context, value any) error {
	r := b.result
	if r == nil {
		return errNotInDo
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.step == nil {
		return errNotInDo
	}
	err := r.store(ctx, value)
	if err != nil {
		r.lost = r.core.Refused(fmt.Errorf("the result: %w", err))
		return r.lost
	}
	return nil
}

func (r *result) store(ctx context.Context, value any) error {
	text, err := marshal(value)
	if err != nil {
		return err
	}
	r.record.Result = text
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), storeTimeout)
	defer cancel()
	return r.step.Update(ctx, r.record.encode)
}

// seal ends the time in which a result may be set, and returns the error of one that was not stored.
func (r *result) seal() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.step = nil
	return r.lost
}

// Result decodes the value that Do gave SetResult into the variable that into points to, and reports
// whether there was one.
//
// With a fence, Undo always finds the result of a Do that set one. Without a fence, Do may have been cut
// short between its work and SetResult, so Undo must then look for that work by XID and ID.
func (b Branch) Result(into any) (found bool, err error) {
	r := b.result
	if r == nil {
		return false, nil
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.record.Result == nil {
		return false, nil
	}
	if err := unmarshal(r.record.Result, into); err != nil {
		return false, r.core.Errorf("the result: %w", err)
	}
	return true, nil
}

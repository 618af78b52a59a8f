package engine

import (
	"math/rand/v2"
	"time"

	"github.com/seatamysql/seatamysql/internal/tc/store"
)

// An id is 10 bits of worker, 41 of milliseconds and 12 of sequence, as in Seata.
const (
	workerShift = 53
	timeShift   = 12
	idEpochMS   = 1588435200000 // May 2020, as in Seata

	// idLease is how far the stored ceiling runs ahead: hours of ids at full speed.
	idLease = 1 << 28
)

// ids counts up from the clock, or from the stored ceiling if that is higher, so
// that no id repeats even if the clock goes back.
type ids struct {
	next    int64
	ceiling int64 // the latest, which may not be on disk yet
}

func newIDs(ceiling int64, now time.Time) ids {
	worker := ceiling >> workerShift
	if ceiling == 0 {
		worker = 1 + rand.Int64N(1023) // tells this store's xids from another's
	}
	elapsed := min(max(now.UnixMilli()-idEpochMS, 0), 1<<40)
	return ids{next: max(ceiling, worker<<workerShift|elapsed<<timeShift)}
}

// newID renews the lease when half of it is used. The other half outlasts any
// write, since the limit on transactions stops clients long before.
func (e *Engine) newID() int64 {
	if e.ids.ceiling-e.ids.next < idLease/2 {
		e.leaseIDs()
		e.journal.flush()
	}
	e.ids.next++
	return e.ids.next - 1
}

func (e *Engine) leaseIDs() {
	e.ids.ceiling = e.ids.next + idLease
	e.saveMeta()
}

func (e *Engine) saveMeta() {
	e.journal.batch.PutMeta(store.Meta{Ceiling: e.ids.ceiling, Horizon: e.outcomes.horizon})
}

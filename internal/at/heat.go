package at

import (
	"hash/maphash"
	"sync/atomic"
	"time"

	"github.com/seatamysql/seatamysql/internal/at/lockkey"
)

const (
	hotFor     = 2 * time.Second
	maxHotKeys = 32
)

// Heat remembers which keys were contended lately. A statement on such a key queues at the coordinator
// before it touches the row, and so neither works in vain nor gets in a rollback's way. A wrong answer costs only time.
type Heat struct {
	seed   maphash.Seed
	latest atomic.Int64
	until  [4096]atomic.Int64
}

// NewHeat returns a Heat that knows no keys.
func NewHeat() *Heat { return &Heat{seed: maphash.MakeSeed()} }

func (h *Heat) slot(key lockkey.Key) *atomic.Int64 {
	return &h.until[maphash.Comparable(h.seed, key)%uint64(len(h.until))]
}

// Mark notes a conflict on some of the keys. Of many keys, it is not known which was to blame.
func (h *Heat) Mark(keys []lockkey.Key) {
	if len(keys) > maxHotKeys {
		return
	}
	until := time.Now().Add(hotFor).UnixNano()
	for _, key := range keys {
		h.slot(key).Store(until)
	}
	h.latest.Store(until)
}

// Hot returns the keys if one of them is contended. It asks for them only if any key is.
func (h *Heat) Hot(keys func() []lockkey.Key) []lockkey.Key {
	now := time.Now().UnixNano()
	if h.latest.Load() < now {
		return nil
	}
	all := keys()
	for _, key := range all {
		if h.slot(key).Load() >= now {
			return all
		}
	}
	return nil
}

package at

import (
	"hash/maphash"
	"slices"
	"sync/atomic"
	"time"

	"github.com/seatamysql/seatamysql/internal/at/lockkey"
)

const (
	// contendedFor is how long a key counts as contended after a conflict.
	contendedFor = 2 * time.Second
	// maxConflictKeys bounds the keys that are noted for one conflict. Of more, most had no part in it.
	maxConflictKeys = 32
)

// contention remembers which keys met a lock conflict lately. A statement on such a key queues at the coordinator
// before it touches the row, and so neither works in vain nor gets in a rollback's way.
//
// Keys share the slots of a fixed hash table, since a wrong answer costs only time. It is safe for concurrent use.
type contention struct {
	seed   maphash.Seed
	until  [4096]atomic.Int64 // in Unix nanoseconds
	latest atomic.Int64       // the newest entry of until
}

func newContention() *contention { return &contention{seed: maphash.MakeSeed()} }

func (c *contention) slot(key lockkey.Key) *atomic.Int64 {
	return &c.until[maphash.Comparable(c.seed, key)%uint64(len(c.until))]
}

// note records a conflict on some of the keys.
func (c *contention) note(keys []lockkey.Key) {
	if len(keys) > maxConflictKeys {
		return
	}
	until := time.Now().Add(contendedFor).UnixNano()
	for _, key := range keys {
		c.slot(key).Store(until)
	}
	c.latest.Store(until)
}

// ifContended returns all of the keys if one of them is contended, and else none.
// Working the keys out has a cost, so it asks for them only while some key is contended.
func (c *contention) ifContended(keys func() []lockkey.Key) []lockkey.Key {
	now := time.Now().UnixNano()
	if c.latest.Load() < now {
		return nil
	}
	all := keys()
	isContended := func(key lockkey.Key) bool { return c.slot(key).Load() >= now }
	if slices.ContainsFunc(all, isContended) {
		return all
	}
	return nil
}

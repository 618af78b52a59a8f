package store

import (
	"encoding/binary"
	"errors"
	"time"

	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

// formatVersion is the version of the keys and records below. docs/formats.md
// describes them, and testdata/coordinator holds a sample of each version.
const formatVersion = 2

// The first byte of a key. Ids follow in big-endian order, so that a transaction
// is read before its branches, and those oldest first.
const (
	keyMeta        = 'm'
	keyOutcomes    = 'o' // page number
	keyMark        = 's' // batch number
	keyTransaction = 't' // transaction id; for a branch, also its id

	// Only the nodes of a cluster have these.
	keyAudit = 'u' // line number
	keyNode  = 'v' // NodeRecord
	keyEntry = 'w' // index in the Raft log
)

var errDamaged = errors.New("a record is damaged")

// Meta describes the ids that this store's coordinator has issued.
type Meta struct {
	Ceiling int64 // no id this high has been issued
	Horizon int64 // outcomes of transactions below this id may have been forgotten
	Runs    []Run // oldest first; version 1 has none
}

// Run is the ids of one start of the coordinator. End and Ceiling are set by the next start.
type Run struct {
	First   int64
	End     int64 // follows the last transaction id of which the store had a trace
	Ceiling int64 // the run issued no id this high
}

// Transaction is a global transaction that has not ended.
type Transaction struct {
	ID                     int64
	XID, Name, Application string
	Began, Decided         time.Time
	Timeout                time.Duration
	// Decision is GlobalBegun, GlobalCommitting, GlobalRollbacking or GlobalTimeoutRollbacking.
	Decision protocol.GlobalStatus
}

// Branch is a branch whose phase two has not finished.
type Branch struct {
	TransactionID, ID     int64
	Type                  protocol.BranchType
	Resource, Application string
	Keys, Data            string
	Registered            time.Time
	Stuck                 bool   // phase two failed for good
	Reason                string // of the last failure
	Resolution            protocol.Resolution
}

// PageSize is the number of consecutive ids in a Page.
const PageSize = 256

// Page holds two bits of outcome for each of PageSize ids, lowest bits first.
type Page [PageSize / 4]byte

func appendKey(key []byte, kind byte, ids ...int64) []byte {
	key = append(key, kind)
	for _, id := range ids {
		key = binary.BigEndian.AppendUint64(key, uint64(id))
	}
	return key
}

// fields either appends to buf or consumes it, so that one description of each
// record serves both directions. Numbers are signed varints; a string is its
// length and its bytes.
type fields struct {
	writing bool
	buf     []byte
	damaged bool
}

func number[T ~uint8 | ~int64](f *fields, v *T) {
	if f.writing {
		f.buf = binary.AppendVarint(f.buf, int64(*v))
		return
	}
	n, size := binary.Varint(f.buf)
	f.damaged = f.damaged || size <= 0
	*v, f.buf = T(n), f.buf[max(size, 0):]
}

func (f *fields) text(s *string) {
	length := int64(len(*s))
	number(f, &length)
	switch {
	case f.writing:
		f.buf = append(f.buf, *s...)
	case length < 0 || length > int64(len(f.buf)):
		f.damaged = true
	default:
		*s, f.buf = string(f.buf[:length]), f.buf[length:]
	}
}

// moment moves microseconds since 1970, with 0 for the zero time.
func (f *fields) moment(t *time.Time) {
	var micros int64
	if !t.IsZero() {
		micros = t.UnixMicro()
	}
	number(f, &micros)
	if !f.writing && micros != 0 {
		*t = time.UnixMicro(micros)
	}
}

func (f *fields) flag(b *bool) {
	var n uint8
	if *b {
		n = 1
	}
	number(f, &n)
	if !f.writing {
		*b = n != 0
	}
}

func (f *fields) meta(version *int64, m *Meta) {
	number(f, version)
	number(f, &m.Ceiling)
	number(f, &m.Horizon)
	if *version != formatVersion {
		return
	}
	count := int64(len(m.Runs))
	number(f, &count)
	for i := 0; int64(i) < count && !f.damaged; i++ {
		if !f.writing {
			m.Runs = append(m.Runs, Run{})
		}
		number(f, &m.Runs[i].First)
		number(f, &m.Runs[i].End)
		number(f, &m.Runs[i].Ceiling)
	}
}

func (f *fields) transaction(t *Transaction) {
	f.text(&t.XID)
	f.text(&t.Name)
	f.text(&t.Application)
	f.moment(&t.Began)
	f.moment(&t.Decided)
	number(f, &t.Timeout)
	number(f, &t.Decision)
}

func (f *fields) branch(b *Branch) {
	number(f, &b.Type)
	f.text(&b.Resource)
	f.text(&b.Application)
	f.moment(&b.Registered)
	f.flag(&b.Stuck)
	f.text(&b.Reason)
	number(f, &b.Resolution)
	f.text(&b.Data)
	f.text(&b.Keys)
}

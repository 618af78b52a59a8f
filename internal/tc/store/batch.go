package store

import (
	"encoding/binary"
	"fmt"

	"github.com/cockroachdb/pebble/v2"
)

const (
	keptScratch = 1 << 20
	firstBatch  = 1
)

// What a change does. The values are part of a cluster's log.
const (
	opSet = iota
	opDelete
	opDeleteRange // from the key up to the value
)

// Batch is a run of changes that reach the disk together or not at all. It is plain bytes, so that a
// cluster can replicate it: for each change an op, then a key and a value, each after its length.
// The zero Batch is empty.
type Batch struct {
	changes    []byte
	key, value []byte // scratch
}

// Empty reports whether b holds no change.
func (b *Batch) Empty() bool { return len(b.changes) == 0 }

// Bytes returns the changes, for Append on another node. They are valid until Reset.
func (b *Batch) Bytes() []byte { return b.changes }

// Reset empties b.
func (b *Batch) Reset() {
	b.changes = b.changes[:0]
	if cap(b.changes) > keptScratch {
		b.changes = nil
	}
}

func (b *Batch) add(op byte, key, value []byte) {
	b.changes = append(b.changes, op)
	for _, part := range [][]byte{key, value} {
		b.changes = binary.AppendUvarint(b.changes, uint64(len(part)))
		b.changes = append(b.changes, part...)
	}
}

// eachChange decodes a batch's bytes.
func eachChange(changes []byte, visit func(op byte, key, value []byte) error) error {
	for len(changes) > 0 {
		op := changes[0]
		changes = changes[1:]
		var parts [2][]byte
		for i := range parts {
			length, size := binary.Uvarint(changes)
			if size <= 0 || length > uint64(len(changes)-size) {
				return fmt.Errorf("%w: a change is cut short", errDamaged)
			}
			changes = changes[size:]
			parts[i], changes = changes[:length], changes[length:]
		}
		if err := visit(op, parts[0], parts[1]); err != nil {
			return err
		}
	}
	return nil
}

func (b *Batch) copyTo(batch *pebble.Batch) error {
	return eachChange(b.changes, func(op byte, key, value []byte) error {
		switch op {
		case opSet:
			return batch.Set(key, value, nil)
		case opDelete:
			return batch.Delete(key, nil)
		}
		return batch.DeleteRange(key, value, nil)
	})
}

func (b *Batch) fields() fields { return fields{writing: true, buf: b.value[:0]} }

// putFields stores what was written to f, and keeps its buffer for the next record.
func (b *Batch) putFields(f fields, kind byte, ids ...int64) {
	b.put(f.buf, kind, ids...)
	if cap(f.buf) <= keptScratch {
		b.value = f.buf
	}
}

func (b *Batch) put(value []byte, kind byte, ids ...int64) {
	b.key = appendKey(b.key[:0], kind, ids...)
	b.add(opSet, b.key, value)
}

func (b *Batch) remove(kind byte, ids ...int64) {
	b.key = appendKey(b.key[:0], kind, ids...)
	b.add(opDelete, b.key, nil)
}

func (b *Batch) removeAll(kind byte) { b.add(opDeleteRange, []byte{kind}, []byte{kind + 1}) }

// PutMeta stores m with the format's version.
func (b *Batch) PutMeta(m Meta) {
	f, version := b.fields(), int64(formatVersion)
	f.meta(&version, &m)
	b.putFields(f, keyMeta)
}

// PutTransaction adds or replaces t.
func (b *Batch) PutTransaction(t *Transaction) {
	f := b.fields()
	f.transaction(t)
	b.putFields(f, keyTransaction, t.ID)
}

// PutBranch adds or replaces a branch of a stored transaction.
func (b *Batch) PutBranch(branch *Branch) {
	f := b.fields()
	f.branch(branch)
	b.putFields(f, keyTransaction, branch.TransactionID, branch.ID)
}

// PutPage adds or replaces a page of outcomes.
func (b *Batch) PutPage(number int64, page *Page) {
	b.put(page[:], keyOutcomes, number)
}

// DeleteTransaction removes a transaction that has no branches left.
func (b *Batch) DeleteTransaction(id int64) { b.remove(keyTransaction, id) }

// DeleteBranch removes a branch.
func (b *Batch) DeleteBranch(branch *Branch) {
	b.remove(keyTransaction, branch.TransactionID, branch.ID)
}

// DeletePage removes a page of outcomes.
func (b *Batch) DeletePage(number int64) { b.remove(keyOutcomes, number) }

// mark numbers the batch, in the way that contents.gapless checks.
func (b *Batch) mark(number int64) {
	b.put(nil, keyMark, number)
	if previous := number - 1; previous > firstBatch {
		b.remove(keyMark, previous)
	}
}

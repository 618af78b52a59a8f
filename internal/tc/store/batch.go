package store

import "github.com/cockroachdb/pebble/v2"

const (
	keptScratch = 1 << 20
	firstBatch  = 1
)

// Batch is a run of changes that reach the disk together or not at all. Pebble
// returns errors from a batch's methods only for indexed batches, which this is not.
type Batch struct {
	batch      *pebble.Batch
	key, value []byte
}

// NewBatch returns an empty batch, which Commit empties again.
func (s *Store) NewBatch() *Batch { return &Batch{batch: s.db.NewBatch()} }

// Empty reports whether b holds no change.
func (b *Batch) Empty() bool { return b.batch.Empty() }

func (b *Batch) fields() fields { return fields{writing: true, buf: b.value[:0]} }

func (b *Batch) put(value []byte, kind byte, ids ...int64) {
	b.key = appendKey(b.key[:0], kind, ids...)
	_ = b.batch.Set(b.key, value, nil)
	if cap(value) <= keptScratch {
		b.value = value
	}
}

func (b *Batch) remove(kind byte, ids ...int64) {
	b.key = appendKey(b.key[:0], kind, ids...)
	_ = b.batch.Delete(b.key, nil)
}

// PutMeta stores m with the format's version.
func (b *Batch) PutMeta(m Meta) {
	f, version := b.fields(), int64(formatVersion)
	f.meta(&version, &m)
	b.put(f.buf, keyMeta)
}

// PutTransaction adds or replaces t.
func (b *Batch) PutTransaction(t *Transaction) {
	f := b.fields()
	f.transaction(t)
	b.put(f.buf, keyTransaction, t.ID)
}

// PutBranch adds or replaces a branch of a stored transaction.
func (b *Batch) PutBranch(branch *Branch) {
	f := b.fields()
	f.branch(branch)
	b.put(f.buf, keyTransaction, branch.TransactionID, branch.ID)
}

// PutPage adds or replaces a page of outcomes.
func (b *Batch) PutPage(number int64, page *Page) {
	b.put(append(b.value[:0], page[:]...), keyOutcomes, number)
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
	b.put(b.value[:0], keyMark, number)
	if previous := number - 1; previous > firstBatch {
		b.remove(keyMark, previous)
	}
}

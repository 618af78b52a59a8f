package store

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/cockroachdb/pebble/v2"
)

// NodeRecord names something that a node of a cluster keeps for itself. Package cluster gives it its meaning.
type NodeRecord int64

// The records of a node. Their values are part of the stored format.
const (
	NodeID          NodeRecord = 1 + iota
	NodeMembership             // it is there once the node belongs to a cluster
	NodeVote                   // Raft's hard state
	NodeCheckpoint             // how much of the log the shared records reflect
	NodeAuditCopied            // how much of the audit log is in the node's file
)

// sharedKinds lists the records that are the same on every node of a cluster.
func sharedKinds() []byte { return []byte{keyMeta, keyOutcomes, keyTransaction, keyAudit} }

// PutNodeRecord adds or replaces a record of this node.
func (b *Batch) PutNodeRecord(name NodeRecord, value []byte) { b.put(value, keyNode, int64(name)) }

// PutEntry adds or replaces an entry of the Raft log.
func (b *Batch) PutEntry(index uint64, entry []byte) { b.put(entry, keyEntry, int64(index)) }

// DeleteEntries removes the entries from first to last.
func (b *Batch) DeleteEntries(first, last uint64) {
	for index := first; index <= last; index++ {
		b.remove(keyEntry, int64(index))
	}
}

// PutAuditLine adds a line of the cluster's audit log.
func (b *Batch) PutAuditLine(number uint64, line []byte) { b.put(line, keyAudit, int64(number)) }

// DeleteAuditLine removes a line of the cluster's audit log.
func (b *Batch) DeleteAuditLine(number uint64) { b.remove(keyAudit, int64(number)) }

// DeleteCluster removes all that a single coordinator has no use for.
func (b *Batch) DeleteCluster() {
	b.removeAll(keyAudit)
	b.removeAll(keyNode)
	b.removeAll(keyEntry)
}

// Append adds changes that came from another node, which may touch only the shared records.
func (b *Batch) Append(changes []byte) error {
	shared := sharedKinds()
	err := eachChange(changes, func(op byte, key, _ []byte) error {
		if op > opDelete || len(key) == 0 || !slices.Contains(shared, key[0]) {
			return fmt.Errorf("%w: change %d of the key %x is not one that nodes share", errDamaged, op, key)
		}
		return nil
	})
	if err == nil {
		b.changes = append(b.changes, changes...)
	}
	return err
}

// Replace puts an Export's records in place of the shared ones, and drops the log.
func (b *Batch) Replace(records []byte) error {
	for _, kind := range sharedKinds() {
		b.removeAll(kind)
	}
	b.removeAll(keyEntry)
	return b.Append(records)
}

// Export is the shared records as they were at one moment.
type Export struct{ iter *pebble.Iterator }

// Export fixes the moment. Read must follow, and may run on another goroutine.
func (s *Store) Export() (Export, error) {
	iter, err := s.db.NewIter(&pebble.IterOptions{UpperBound: []byte{keyNode}})
	return Export{iter}, err
}

// Read appends the records to prefix, in the form that Replace takes, and ends the export.
func (e Export) Read(prefix []byte) ([]byte, error) {
	b := Batch{changes: prefix}
	err := eachRecord(e.iter, func(key, value []byte) error {
		if key[0] != keyMark {
			b.add(opSet, key, value)
		}
		return nil
	})
	return b.changes, err
}

// Load reads the state again, as a node must when it becomes the leader.
func (s *Store) Load() (*State, error) {
	c := newContents()
	return &c.State, c.load(s.db)
}

// AuditLines returns the stored lines whose numbers are above after, oldest first, and the last one's number.
func (s *Store) AuditLines(after uint64) (lines [][]byte, last uint64, err error) {
	iter, err := s.db.NewIter(&pebble.IterOptions{LowerBound: appendKey(nil, keyAudit, int64(after+1)), UpperBound: []byte{keyAudit + 1}})
	if err != nil {
		return nil, 0, err
	}
	last = after
	err = eachRecord(iter, func(key, value []byte) error {
		if len(key) != 1+8 {
			return errors.New("an audit line has no number")
		}
		lines, last = append(lines, slices.Clone(value)), binary.BigEndian.Uint64(key[1:])
		return nil
	})
	return lines, last, err
}

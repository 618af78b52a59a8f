package store

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/cockroachdb/pebble/v2"
)

var (
	errForeign = errors.New("this coordinator cannot use it")
	errNoMeta  = fmt.Errorf("%w: it is not a coordinator's store, or has lost its first record", errForeign)
)

func newContents() *contents {
	return &contents{State: State{Pages: map[int64]*Page{}}}
}

func (c *contents) load(db *pebble.DB) error {
	iter, err := db.NewIter(nil)
	if err != nil {
		return err
	}
	if err := eachRecord(iter, c.add); err != nil {
		return err
	}
	if c.Meta.Ceiling == 0 && len(c.marks) > 0 && len(c.Node) == 0 {
		return errNoMeta
	}
	return nil
}

// eachRecord visits the records of iter, and closes it.
func eachRecord(iter *pebble.Iterator, visit func(key, value []byte) error) (err error) {
	defer func() { err = errors.Join(err, iter.Close()) }()
	for iter.First(); iter.Valid(); iter.Next() {
		value, err := iter.ValueAndErr()
		if err == nil {
			err = visit(iter.Key(), value)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// add decodes one record. Records come in key order, so the meta record is first.
func (c *contents) add(key, value []byte) error {
	f := fields{buf: value}
	is := func(kind byte, ids int) bool { return len(key) == 1+8*ids && key[0] == kind }
	id := func(i int) int64 { return int64(binary.BigEndian.Uint64(key[1+8*i:])) }
	switch last := len(c.Transactions) - 1; {
	case is(keyMeta, 0):
		f.meta(&c.version, &c.Meta)
		if c.version < 1 || c.version > formatVersion {
			return fmt.Errorf("%w: its format is version %d, and the newest known is %d", errForeign, c.version, formatVersion)
		}
	case is(keyMark, 1):
		c.marks = append(c.marks, id(0))
	case is(keyAudit, 1):
	case is(keyNode, 1):
		if c.Node == nil {
			c.Node = map[NodeRecord][]byte{}
		}
		c.Node[NodeRecord(id(0))] = slices.Clone(value)
	case is(keyEntry, 1):
		c.Entries = append(c.Entries, slices.Clone(value))
	case c.Meta.Ceiling == 0: // a node has the records above before its cluster has had a leader
		return errNoMeta
	case is(keyOutcomes, 1) && len(value) == len(Page{}):
		c.Pages[id(0)] = new(Page(value))
	case is(keyTransaction, 1):
		t := Transaction{ID: id(0)}
		f.transaction(&t)
		c.Transactions = append(c.Transactions, t)
	case is(keyTransaction, 2) && last >= 0 && c.Transactions[last].ID == id(0):
		b := Branch{TransactionID: id(0), ID: id(1)}
		f.branch(&b)
		c.Branches = append(c.Branches, b)
	default:
		f.damaged = true
	}
	if f.damaged {
		return fmt.Errorf("%w: key %x", errDamaged, key)
	}
	return nil
}

package store

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/cockroachdb/pebble/v2"
)

var errForeign = errors.New("this coordinator cannot use it")

func (c *contents) load(db *pebble.DB) (err error) {
	iter, err := db.NewIter(nil)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, iter.Close()) }()
	for iter.First(); iter.Valid(); iter.Next() {
		value, err := iter.ValueAndErr()
		if err == nil {
			err = c.add(iter.Key(), value)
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
	case c.Meta.Ceiling == 0:
		return fmt.Errorf("%w: it is not a coordinator's store, or has lost its first record", errForeign)
	case is(keyOutcomes, 1) && len(value) == len(Page{}):
		c.Pages[id(0)] = new(Page(value))
	case is(keyMark, 1):
		c.marks = append(c.marks, id(0))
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

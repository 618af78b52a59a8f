// Package store keeps the coordinator's state in Pebble. The state is read once,
// at the start; after that the store is only written.
package store

import (
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"sync"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// Store is an open data directory.
type Store struct {
	db   *pebble.DB
	lock *pebble.Lock

	failOnce sync.Once
	failed   chan struct{}
	err      error // set before failed is closed
}

// State is everything that a store holds.
type State struct {
	Meta         Meta          // zero in a new store
	Transactions []Transaction // by id
	Branches     []Branch      // by transaction, oldest first
	Pages        map[int64]*Page
}

// Open opens or creates the store in dir, on the real file system if fs is nil.
func Open(dir string, fs vfs.FS, logger *slog.Logger) (*Store, *State, error) {
	if fs == nil {
		fs = vfs.Default
	}
	if err := fs.MkdirAll(dir, 0o700); err != nil {
		return nil, nil, fmt.Errorf("create the data directory: %w", err)
	}
	lock, err := pebble.LockDirectory(dir, fs)
	if err != nil {
		return nil, nil, fmt.Errorf("lock the data directory %s (is another coordinator using it?): %w", dir, err)
	}
	s := &Store{lock: lock, failed: make(chan struct{})}
	var state *State
	loaded := make(chan struct{})
	go s.Guard(func() (err error) {
		if err := syncParent(fs, dir); err != nil {
			return err
		}
		db, err := pebble.Open(dir, s.options(fs, logger))
		if err != nil {
			return err
		}
		if state, err = load(db); err != nil {
			return errors.Join(err, db.Close())
		}
		s.db = db
		close(loaded)
		return nil
	})
	select {
	case <-loaded:
		return s, state, nil
	case <-s.failed:
		_ = lock.Close()
		return nil, nil, fmt.Errorf("open the data directory %s: %w", dir, s.err)
	}
}

// syncParent makes a new directory survive a power cut. A parent that cannot be
// read is one that this process did not add to.
func syncParent(fs vfs.FS, dir string) error {
	if parent, err := fs.OpenDir(fs.PathDir(dir)); err == nil {
		return errors.Join(parent.Sync(), parent.Close())
	}
	return nil
}

func (s *Store) options(fs vfs.FS, logger *slog.Logger) *pebble.Options {
	log := &pebbleLogger{store: s, logger: logger}
	options := &pebble.Options{
		FS: fs, Lock: s.lock, Logger: log,
		// Pinned, so that a newer Pebble does not change the files. This version
		// tells a torn last write from damage to what had been synced.
		FormatMajorVersion: pebble.FormatWALSyncChunks,
		CacheSize:          1 << 20,
		MemTableSize:       4 << 20,
		EventListener:      &pebble.EventListener{BackgroundError: log.backgroundError},
	}
	options.ApplyCompressionSettings(func() pebble.DBCompressionSettings { return pebble.DBCompressionNone })
	return options
}

func load(db *pebble.DB) (_ *State, err error) {
	iter, err := db.NewIter(nil)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, iter.Close()) }()
	state := &State{Pages: map[int64]*Page{}}
	for iter.First(); iter.Valid(); iter.Next() {
		value, err := iter.ValueAndErr()
		if err == nil {
			err = state.add(iter.Key(), value)
		}
		if err != nil {
			return nil, err
		}
	}
	return state, nil
}

// add decodes one record. Records come in key order, so the meta record is first.
func (state *State) add(key, value []byte) error {
	f := fields{buf: value}
	is := func(kind byte, ids int) bool { return len(key) == 1+8*ids && key[0] == kind }
	id := func(i int) int64 { return int64(binary.BigEndian.Uint64(key[1+8*i:])) }
	switch last := len(state.Transactions) - 1; {
	case is(keyMeta, 0):
		var version int64
		if f.meta(&version, &state.Meta); version != formatVersion {
			return fmt.Errorf("its format is version %d, and this coordinator reads version %d", version, formatVersion)
		}
	case state.Meta.Ceiling == 0:
		return errors.New("it is not a coordinator's store")
	case is(keyOutcomes, 1) && len(value) == len(Page{}):
		state.Pages[id(0)] = new(Page(value))
	case is(keyTransaction, 1):
		t := Transaction{ID: id(0)}
		f.transaction(&t)
		state.Transactions = append(state.Transactions, t)
	case is(keyTransaction, 2) && last >= 0 && state.Transactions[last].ID == id(0):
		b := Branch{TransactionID: id(0), ID: id(1)}
		f.branch(&b)
		state.Branches = append(state.Branches, b)
	default:
		f.damaged = true
	}
	if f.damaged {
		return fmt.Errorf("%w: key %x", errDamaged, key)
	}
	return nil
}

// Commit writes b, syncs it and all before it, and empties it. Call it only
// within Guard.
func (s *Store) Commit(b *Batch) error {
	if err := s.db.Apply(b.batch, pebble.Sync); err != nil {
		return err
	}
	err := b.batch.Close()
	b.batch = s.db.NewBatch()
	return err
}

// Guard runs fn, and fails the store if fn returns an error or Pebble panics, as
// it does when its log cannot be written. If Pebble declares an error fatal, Guard
// never returns: run it on a goroutine of its own, and watch Failed.
func (s *Store) Guard(fn func() error) {
	defer func() {
		if p := recover(); p != nil {
			s.fail(fmt.Errorf("%v", p))
		}
	}()
	if err := fn(); err != nil {
		s.fail(err)
	}
}

func (s *Store) fail(err error) {
	s.failOnce.Do(func() {
		s.err = err
		close(s.failed)
	})
}

// Failed is closed when the store can no longer be written. What was synced
// before is kept, and opening the directory again recovers it.
func (s *Store) Failed() <-chan struct{} { return s.failed }

// Err returns why the store failed, or nil.
func (s *Store) Err() error {
	select {
	case <-s.failed:
		return fmt.Errorf("the coordinator's store failed: %w", s.err)
	default:
		return nil
	}
}

// Close releases the directory. A failed Pebble can be neither used nor closed,
// so after a failure the directory stays locked until the process ends.
func (s *Store) Close() error {
	if err := s.Err(); err != nil {
		return err
	}
	closed := make(chan error, 1)
	go s.Guard(func() error {
		closed <- errors.Join(s.db.Close(), s.lock.Close())
		return nil
	})
	select {
	case err := <-closed:
		return err
	case <-s.failed:
		return s.Err()
	}
}

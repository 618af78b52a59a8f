// Package store keeps the coordinator's state in Pebble. A single coordinator reads
// it once, at the start, and then only writes. A node of a cluster keeps its Raft log here too.
package store

import (
	"errors"
	"fmt"
	"log/slog"
	"sync"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// Store is an open data directory.
type Store struct {
	db      *pebble.DB
	lock    *pebble.Lock
	receipt receipt
	batches int64 // that have been committed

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

	// Of a node of a cluster.
	Node    map[NodeRecord][]byte
	Entries [][]byte // by index
}

// Open opens or creates the store in dir, on the real file system if fs is nil.
// It refuses a directory that has lost anything that a Commit had returned nil for.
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
		state, err = s.open(dir, fs, logger)
		if err == nil {
			close(loaded)
		}
		return err
	})
	select {
	case <-loaded:
		return s, state, nil
	case <-s.failed:
		_ = lock.Close()
		return nil, nil, fmt.Errorf("open the data directory %s: %w", dir, s.err)
	}
}

// Exists reports whether dir holds a store. Unlike Open, it creates nothing.
func Exists(dir string) (bool, error) {
	found, err := pebble.Peek(dir, vfs.Default)
	return err == nil && found.Exists, err
}

func (s *Store) open(dir string, fs vfs.FS, logger *slog.Logger) (*State, error) {
	// This makes a new directory survive a power cut.
	if err := syncDir(fs, fs.PathDir(dir)); err != nil {
		return nil, err
	}
	c, err := readVerified(dir, s.options(fs, logger))
	if err != nil {
		return nil, err
	}
	s.db, err = pebble.Open(dir, s.options(fs, logger))
	if err != nil {
		return nil, err
	}
	// Opening has synced all that was read, so the receipt may count it.
	s.batches = c.batches()
	s.receipt, err = createReceipt(fs, dir, s.batches)
	if err != nil {
		return nil, errors.Join(err, s.db.Close())
	}
	return &c.State, nil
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

// Commit writes b, syncs it and all before it, and empties it. Call it only
// within Guard.
func (s *Store) Commit(b *Batch) error {
	s.batches++
	b.mark(s.batches)
	batch := s.db.NewBatchWithSize(len(b.changes))
	if err := b.copyTo(batch); err != nil {
		return err
	}
	if err := s.db.Apply(batch, pebble.Sync); err != nil {
		return err
	}
	b.Reset()
	return errors.Join(s.receipt.record(s.batches), batch.Close())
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
		closed <- errors.Join(s.db.Close(), s.receipt.close(), s.lock.Close())
		return nil
	})
	select {
	case err := <-closed:
		return err
	case <-s.failed:
		return s.Err()
	}
}

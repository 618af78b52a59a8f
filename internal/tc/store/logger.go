package store

import (
	"fmt"
	"log/slog"
	"sync"
	"time"
)

// This many background errors within a minute fail the store.
const maxBackgroundErrors = 8

// pebbleLogger turns Pebble's reports into log lines and into the store's failure.
type pebbleLogger struct {
	store  *Store
	logger *slog.Logger

	mu     sync.Mutex
	since  time.Time // the start of the current run of background errors
	errors int
}

func (l *pebbleLogger) Infof(format string, args ...any) {
	l.logger.Debug("store", "detail", fmt.Sprintf(format, args...))
}

func (l *pebbleLogger) Errorf(format string, args ...any) {
	l.logger.Error("store", "error", fmt.Sprintf(format, args...))
}

// Fatalf must not return, and must not end a process that embeds the coordinator.
func (l *pebbleLogger) Fatalf(format string, args ...any) {
	l.store.fail(fmt.Errorf(format, args...))
	select {}
}

// backgroundError stops a flush or compaction that keeps failing. Pebble would
// retry it without pause, and stall writes, for as long as the disk is full.
func (l *pebbleLogger) backgroundError(err error) {
	l.Errorf("%v", err)
	l.mu.Lock()
	if time.Since(l.since) > time.Minute {
		l.since, l.errors = time.Now(), 0
	}
	l.errors++
	fatal := l.errors >= maxBackgroundErrors
	l.mu.Unlock()
	if fatal {
		l.Fatalf("%v", err)
	}
}

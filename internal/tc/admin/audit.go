package admin

import (
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"sync"
	"time"
)

// AuditFile is the audit log's name in the data directory.
const AuditFile = "audit.jsonl"

const auditVersion = 1

// auditLine is a stored format; docs/operations.md describes it.
type auditLine struct {
	Version int       `json:"v"`
	Time    time.Time `json:"time"`
	Event   string    `json:"event"`
	XID     string    `json:"xid"`
	Resolution
	Remote   string `json:"remote"`
	Resource string `json:"resource"`
	State    State  `json:"state"`
	Reason   string `json:"reason"`
}

// auditLog opens its file anew for each line, so that the file can be rotated at any time.
type auditLog struct {
	path string
	mu   sync.Mutex
}

// write returns when the line is on disk.
func (a *auditLog) write(line auditLine) (err error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	line.Version, line.Time = auditVersion, time.Now().UTC()
	text, err := json.Marshal(line)
	if err != nil {
		return err
	}
	file, err := os.OpenFile(a.path, os.O_RDWR|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, file.Close()) }()
	if isTorn(file) {
		text = append([]byte{'\n'}, text...)
	}
	if _, err := file.Write(append(text, '\n')); err != nil {
		return err
	}
	if dir, err := os.Open(filepath.Dir(a.path)); err == nil {
		_ = dir.Sync() // for a new file's name; not every system can
		_ = dir.Close()
	}
	return file.Sync()
}

// isTorn reports whether a crash or a full disk cut the last line short.
func isTorn(file *os.File) bool {
	last := []byte{'\n'}
	if info, err := file.Stat(); err == nil && info.Size() > 0 {
		_, _ = file.ReadAt(last, info.Size()-1)
	}
	return last[0] != '\n'
}

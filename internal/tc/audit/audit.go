// Package audit keeps the file in which operators' resolutions are recorded, one on each line.
package audit

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
)

// FileName is the audit log's name in the data directory.
const FileName = "audit.jsonl"

// File is an audit log. It is opened anew for each write, so that it can be rotated at any time.
type File struct {
	path string
	mu   sync.Mutex
}

// In returns the audit log of a data directory.
func In(dir string) *File { return &File{path: filepath.Join(dir, FileName)} }

// Append returns when the lines are on disk.
func (f *File) Append(lines ...[]byte) (err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	file, err := os.OpenFile(f.path, os.O_RDWR|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, file.Close()) }()
	var text []byte
	if isTorn(file) {
		text = append(text, '\n')
	}
	for _, line := range lines {
		text = append(append(text, line...), '\n')
	}
	if _, err := file.Write(text); err != nil {
		return err
	}
	if dir, err := os.Open(filepath.Dir(f.path)); err == nil {
		_ = dir.Sync() // for a new file's name; not every system can
		_ = dir.Close()
	}
	return file.Sync()
}

// Lines returns what the file holds, which is nothing if it is not there.
func (f *File) Lines() (lines [][]byte, err error) {
	text, err := os.ReadFile(f.path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	for line := range bytes.Lines(text) {
		lines = append(lines, bytes.TrimSuffix(line, []byte("\n")))
	}
	return lines, err
}

// isTorn reports whether a crash or a full disk cut the last line short.
func isTorn(file *os.File) bool {
	last := []byte{'\n'}
	if info, err := file.Stat(); err == nil && info.Size() > 0 {
		_, _ = file.ReadAt(last, info.Size()-1)
	}
	return last[0] != '\n'
}

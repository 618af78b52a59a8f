// Package golden reads and writes the files in testdata/javaundo. Each holds a branch and the
// undo rows that Apache Seata's Java client wrote for it.
package golden

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"unicode/utf8"
)

// Case is one file.
type Case struct {
	Java       []string `json:"java,omitempty"` // the Java client's system properties
	Setup      []string `json:"setup"`          // undo_log's DDL included
	Statements []string `json:"statements"`     // the branch
	Rows       []Row    `json:"rows"`
}

// Row is a row of undo_log. Its payload is in Text if it is UTF-8, else in Binary.
type Row struct {
	XID     string `json:"xid"`
	Branch  int64  `json:"branch"`
	Context string `json:"context"`
	Text    string `json:"text,omitempty"`
	Binary  []byte `json:"binary,omitempty"`
}

// Payload returns the row's rollback_info.
func (r *Row) Payload() []byte { return append([]byte(r.Text), r.Binary...) }

// SetPayload sets the row's rollback_info.
func (r *Row) SetPayload(payload []byte) {
	r.Text, r.Binary = "", payload
	if utf8.Valid(payload) {
		r.Text, r.Binary = string(payload), nil
	}
}

// Read reads the file at path.
func Read(path string) (Case, error) {
	var c Case
	text, err := os.ReadFile(path)
	if err == nil {
		err = json.Unmarshal(text, &c)
	}
	return c, err
}

// Write replaces the file at path.
func (c Case) Write(path string) error {
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", " ")
	if err := encoder.Encode(c); err != nil {
		return err
	}
	return os.WriteFile(path, text.Bytes(), 0o644)
}

// Noise returns an INSERT that gives a table t (id, v) some rows, each with a KiB that does not compress.
func Noise(rows int) string {
	var digests []string
	for i := range 16 {
		digests = append(digests, fmt.Sprintf("SHA2(n*16+%d,512)", i))
	}
	numbers := make([]string, rows)
	for i := range numbers {
		numbers[i] = fmt.Sprintf("SELECT %d n", i+1)
	}
	return fmt.Sprintf("INSERT INTO t SELECT n, UNHEX(CONCAT(%s)) FROM (%s) s", strings.Join(digests, ","), strings.Join(numbers, " UNION ALL "))
}

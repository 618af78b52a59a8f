// Package javaundo reads and writes the undo records of Apache Seata's Java client: Jackson JSON
// that holds, for each column, the Java object that MySQL Connector/J returns for it.
package javaundo

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
)

// Serializer is the format's name in the context column of undo_log.
const Serializer = "jackson"

// MaxBytes bounds a record's JSON.
const MaxBytes = rowimage.MaxBytes

const (
	compressAbove = 64 << 10 // as Java does
	envelopeRoom  = 1 << 10  // for the JSON around the entries
	classPrefix   = "org.apache.seata.rm.datasource."
	primaryKey    = "PRIMARY_KEY"
)

var errTooLarge = fmt.Errorf("it holds more than %d MiB of JSON", MaxBytes>>20)

// The shapes of Java's classes. "@class" must come first for Jackson to stream them.
type (
	branchLog[Entry any] struct {
		Class   string      `json:"@class"`
		XID     string      `json:"xid"`
		Branch  int64       `json:"branchId"`
		Entries list[Entry] `json:"sqlUndoLogs"`
	}
	sqlEntry struct {
		Class  string `json:"@class"`
		Verb   string `json:"sqlType"`
		Table  string `json:"tableName"` // as the statement spelled it
		Before image  `json:"beforeImage"`
		After  image  `json:"afterImage"`
	}
	image struct {
		Class string    `json:"@class"`
		Table string    `json:"tableName"`
		Rows  list[row] `json:"rows"`
	}
	row struct {
		Class  string      `json:"@class"`
		Fields list[field] `json:"fields"`
	}
	field struct {
		Class   string          `json:"@class"`
		Name    string          `json:"name"`
		KeyType string          `json:"keyType"`
		Type    int             `json:"type"` // from java.sql.Types
		Value   json.RawMessage `json:"value"`
	}
)

// list is a Java list, which Jackson writes as [class, elements].
type list[T any] []T

func (l list[T]) MarshalJSON() ([]byte, error) {
	return json.Marshal([]any{"java.util.ArrayList", append([]T{}, l...)})
}

func (l *list[T]) UnmarshalJSON(data []byte) error {
	var class string
	pair := []any{&class, (*[]T)(l)}
	if err := json.Unmarshal(data, &pair); err != nil {
		return err
	}
	if len(pair) != 2 || class == "" {
		return errors.New("a list has no class")
	}
	return nil
}

func inflate(compressor string, payload []byte, limit int) ([]byte, error) {
	var from io.Reader
	var err error
	switch strings.ToUpper(compressor) {
	case "", "NONE":
		from = bytes.NewReader(payload)
	case "GZIP":
		from, err = gzip.NewReader(bytes.NewReader(payload))
	case "ZIP":
		from, err = zipAsGzip(payload)
	default:
		err = fmt.Errorf("its compressor %.40q is not known; set the Java client's client.undo.compress.type to zip or gzip", compressor)
	}
	if err != nil {
		return nil, err
	}
	text, err := io.ReadAll(io.LimitReader(from, int64(limit)+1))
	if len(text) > limit {
		return nil, errTooLarge
	}
	return text, err
}

// zipAsGzip puts the first entry of a zip archive into gzip's frame, which has the same stream and checksum.
// Java's archives end without a directory, so package zip cannot open them.
func zipAsGzip(payload []byte) (io.Reader, error) {
	const headerSize, descriptorSize, deflated = 30, 16, 8
	le := binary.LittleEndian
	end := bytes.LastIndex(payload[:max(len(payload)-descriptorSize+4, 0)], []byte("PK\x07\x08"))
	if end < headerSize || !bytes.HasPrefix(payload, []byte("PK\x03\x04")) || le.Uint16(payload[8:]) != deflated {
		return nil, errors.New("it is not a zip archive as Java writes them")
	}
	start := min(headerSize+int(le.Uint16(payload[26:]))+int(le.Uint16(payload[28:])), end) // after the name and the extra field
	checksum, size := payload[end+4:end+8], payload[end+12:end+16]
	return gzip.NewReader(bytes.NewReader(slices.Concat([]byte{0x1f, 0x8b, deflated, 9: 0}, payload[start:end], checksum, size)))
}

func deflate(text []byte) (compressor string, payload []byte) {
	if len(text) <= compressAbove {
		return "NONE", text
	}
	var packed bytes.Buffer
	writer := gzip.NewWriter(&packed)
	_, _ = writer.Write(text) // a buffer does not fail
	_ = writer.Close()
	return "GZIP", packed.Bytes()
}

// Package undolog keeps undo records in the undo_log table, and carries out phase two with them.
package undolog

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/klauspost/compress/zstd"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
)

const (
	binarySerializer = "seatamysql"
	// compressFrom is the size below which compression does not pay.
	compressFrom = 1 << 10
	// maxInflated bounds a record after decompression. It leaves room for the lengths around the values.
	maxInflated = 2 * rowimage.MaxBytes
	zstdWindow  = 1 << 20
)

// ErrUnknownFormat matches an undo row that this release cannot read. The row is kept.
var ErrUnknownFormat = errors.New("the undo row has an unknown format")

// Entry is a branch's row in undo_log, with its pieces joined.
type Entry struct {
	XID      string
	BranchID int64
	Context  string
	Payload  []byte
	Defence  bool // left by a rollback that came before phase one
}

// setting returns a value of the context column, which is "key=value&key=value".
func (e *Entry) setting(key string) string {
	for pair := range strings.SplitSeq(e.Context, "&") {
		if value, ok := strings.CutPrefix(pair, key+"="); ok {
			return value
		}
	}
	return ""
}

// Encoder writes binary records. It is safe for concurrent use.
type Encoder struct{ zstd *zstd.Encoder }

// NewEncoder returns an encoder.
func NewEncoder() (*Encoder, error) {
	z, err := zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithWindowSize(zstdWindow), zstd.WithEncoderConcurrency(2))
	return &Encoder{z}, err
}

// Encode returns the context and the payload for some changes.
func (e *Encoder) Encode(changes []rowimage.Change) Entry {
	entry := Entry{Context: "serializer=" + binarySerializer + "&compressorType=NONE", Payload: marshal(changes)}
	if len(entry.Payload) >= compressFrom {
		if packed := e.zstd.EncodeAll(entry.Payload, nil); len(packed) < len(entry.Payload) {
			entry.Context, entry.Payload = "serializer="+binarySerializer+"&compressorType=ZSTD", packed
		}
	}
	return entry
}

// Decode returns the changes of a binary record, oldest first. [Source.Decode] reads Java's too.
func (e *Entry) Decode() ([]rowimage.Change, error) {
	if serializer := e.setting("serializer"); serializer != binarySerializer {
		return nil, fmt.Errorf("%w: serializer %.40q", ErrUnknownFormat, serializer)
	}
	payload, err := e.inflate(maxInflated)
	if err != nil {
		return nil, err
	}
	return unmarshal(payload)
}

func (e *Entry) inflate(limit int64) ([]byte, error) {
	switch compressor := e.setting("compressorType"); compressor {
	case "", "NONE":
		return e.Payload, nil
	case "ZSTD":
		z, err := zstd.NewReader(bytes.NewReader(e.Payload), zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(8*zstdWindow))
		if err != nil {
			return nil, err
		}
		defer z.Close()
		return readAtMost(z, limit)
	default:
		return nil, fmt.Errorf("%w: compressor %.40q", ErrUnknownFormat, compressor)
	}
}

func readAtMost(r io.Reader, limit int64) ([]byte, error) {
	b, err := io.ReadAll(io.LimitReader(r, limit+1))
	if err != nil {
		return nil, fmt.Errorf("%w: %w", errCorrupt, err)
	}
	if int64(len(b)) > limit {
		return nil, fmt.Errorf("%w: it inflates to more than %d bytes", errCorrupt, limit)
	}
	return b, nil
}

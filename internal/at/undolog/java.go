package undolog

import (
	"cmp"
	"context"
	"database/sql"
	"fmt"
	"time"

	"github.com/seatamysql/seatamysql/internal/at/javaundo"
	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
)

// maxJavaPieces is how many rows a record in Java's format may take: the context column lists them.
const maxJavaPieces = 7

// JavaEntry returns the entry for a record in Java's format.
func JavaEntry(xid string, branch int64, record *javaundo.Record, maxPacket int) (Entry, error) {
	compressor, payload, err := record.Encode(xid, branch)
	if limit := maxJavaPieces * pieceSize(maxPacket); len(payload) > limit {
		err = refusal.New("the branch takes %d bytes in Java's undo format, where %d fit; split the work, or raise max_allowed_packet", len(payload), limit)
	}
	return Entry{XID: xid, BranchID: branch, Context: "serializer=" + javaundo.Serializer + "&compressorType=" + compressor, Payload: payload}, err
}

func (e *Entry) isJava() bool { return e.setting("serializer") == javaundo.Serializer }

// Source is the database that an entry came from. Java's records mean nothing without its tables.
// The zero Source reads binary records only.
type Source struct {
	Guard    *schema.Guard
	Home     string
	JavaZone *time.Location // may be nil
}

// WithSource lends the Source of a DB. It is the zero one unless the DB's driver is ours.
func WithSource(ctx context.Context, db *sql.DB, use func(Source) error) error {
	conn, err := db.Conn(ctx)
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close() }()
	return conn.Raw(func(raw any) error {
		if ours, ok := raw.(interface{ UndoSource() Source }); ok {
			return use(ours.UndoSource())
		}
		return use(Source{})
	})
}

// Decode returns an entry's changes in any format, oldest first. Whatever keeps it from reading a record
// of Java's matches ErrUnknownFormat, since a Java service may still be able to.
func (s Source) Decode(ctx context.Context, e *Entry) ([]rowimage.Change, error) {
	if !e.isJava() {
		return e.Decode()
	}
	if s.Guard == nil {
		return nil, fmt.Errorf("%w: to read Java's, open the database with the seata-mysql driver in AT mode", ErrUnknownFormat)
	}
	clock, err := javaundo.ReadClock(ctx, s.Guard.Conn, s.JavaZone)
	if err != nil {
		return nil, fmt.Errorf("%w: reading the server's time zone: %w", ErrUnknownFormat, err)
	}
	tables := map[plan.Name]*schema.Table{}
	changes, err := javaundo.Decode(e.setting("compressorType"), e.Payload, func(name plan.Name) (_ *schema.Table, err error) {
		name.Schema = cmp.Or(name.Schema, s.Home)
		if tables[name] == nil {
			tables[name], err = s.Guard.Catalog.Load(ctx, name)
		}
		return tables[name], err
	}, clock)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrUnknownFormat, err)
	}
	return changes, nil
}

// Package undecided finds, in a reader's own snapshot of undo_log, the branches that it must not see.
//
// A branch's rows and its undo row commit together, and a rollback removes them together. So whatever a snapshot
// shows of an undecided transaction, it shows its undo row too. The coordinator then says on which side
// of the reader's cut each transaction lies, and has held back the clean-up of those that committed after it.
package undecided

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/seatamysql/seatamysql/internal/at/undolog"
	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

const (
	// MaxBranches bounds the undo rows of one database that a read looks through.
	MaxBranches = 200_000

	// The cache holds the tables of many records, and the changes of the small ones among the latest.
	cachedSummaries = 1 << 17
	cachedRecords   = 1 << 12
	smallRecord     = 1 << 10

	// In a log of up to this many rows, the small records come with the list, which saves a round trip.
	shortLog = 500
)

// ErrTooMany matches an undo_log that is beyond MaxBranches.
var ErrTooMany = fmt.Errorf("undo_log has more than %d rows", MaxBranches)

// Branch is an undo record.
type Branch struct {
	Database string // that has the undo_log
	XID      string
	ID       int64
}

// Summary is what a record is about.
type Summary struct {
	Tables     []plan.Name
	Unreadable error // If it is not nil, the record may be about any table.
}

// Log reads the undo records on one server. A record never changes, so it is decoded once. It is safe for concurrent use.
type Log struct {
	summaries *lru.Cache[Branch, Summary]
	records   *lru.Cache[Branch, []rowimage.Change]
	long      atomic.Bool // the last list was
}

// NewLog returns a log that has read nothing yet.
func NewLog() (*Log, error) {
	summaries, err := lru.New[Branch, Summary](cachedSummaries)
	if err != nil {
		return nil, err
	}
	records, err := lru.New[Branch, []rowimage.Change](cachedRecords)
	return &Log{summaries: summaries, records: records}, err
}

// List returns the records in source's undo_log, after whatever is queued on its connection.
// The queries in then follow in the same round trip. It also reports whether
// the log has a server's mark, as it does once this release has written there.
func (l *Log) List(ctx context.Context, source undolog.Source, then ...*sqlconn.Query) (_ map[Branch]Summary, marked bool, err error) {
	payload := "IF(LENGTH(rollback_info)<=" + strconv.Itoa(smallRecord) + ",rollback_info,NULL)"
	if l.long.Load() {
		payload = "CAST(NULL AS BINARY)"
	}
	var rows []rowimage.Row
	list := sqlconn.Collect("SELECT "+sqlconn.AsBinary("xid", "branch_id", "context", payload, "log_status")+" FROM "+table(source)+
		" WHERE log_status<>1 LIMIT "+strconv.Itoa(MaxBranches+1), &rows)
	if err := source.Guard.Run(ctx, append([]*sqlconn.Query{list}, then...)...); err != nil {
		return nil, false, err
	}
	if len(rows) > MaxBranches {
		return nil, false, ErrTooMany
	}
	l.long.Store(len(rows) > shortLog)
	listed := make(map[Branch]Summary, len(rows))
	var unread []Branch
	for _, row := range rows {
		entry := undolog.Entry{XID: string(row[0]), Context: string(row[2]), Payload: row[3]}
		entry.BranchID, err = strconv.ParseInt(string(row[1]), 10, 64)
		if err != nil {
			return nil, false, err
		}
		b := Branch{source.Home, entry.XID, entry.BranchID}
		switch summary, known := l.summaries.Get(b); {
		case string(row[4]) != "0":
			marked = true
		case entry.IsPiece():
		case known:
			listed[b] = summary
		case entry.Payload == nil || entry.Split():
			unread = append(unread, b)
		default:
			_, listed[b] = l.decode(ctx, source, &entry)
		}
	}
	err = l.fetch(ctx, source, unread, func(b Branch, _ []rowimage.Change, summary Summary) { listed[b] = summary })
	return listed, marked, err
}

// EachRecord visits the changes of some of the listed records, oldest first, with each one's database filled in.
// The connection must still be in the snapshot of the list.
func (l *Log) EachRecord(ctx context.Context, source undolog.Source, branches []Branch, visit func(Branch, []rowimage.Change)) error {
	var unread []Branch
	for _, b := range branches {
		if changes, known := l.records.Get(b); known {
			visit(b, changes)
		} else {
			unread = append(unread, b)
		}
	}
	var unreadable error
	err := l.fetch(ctx, source, unread, func(b Branch, changes []rowimage.Change, summary Summary) {
		unreadable = cmp.Or(unreadable, summary.Unreadable)
		visit(b, changes)
	})
	return cmp.Or(err, unreadable)
}

// ErrGone matches a record that has left undo_log since it was listed, as it can where each statement has its own snapshot.
var ErrGone = errors.New("an undo record has gone while it was read")

func (l *Log) fetch(ctx context.Context, source undolog.Source, branches []Branch, receive func(Branch, []rowimage.Change, Summary)) error {
	for chunk := range slices.Chunk(branches, schema.LookupSize) {
		wanted, byXID := map[Branch]bool{}, map[string][]rowimage.Row{}
		for _, b := range chunk {
			wanted[b], byXID[b.XID] = true, nil
		}
		var xids []string
		for xid := range byXID {
			xids = append(xids, rowimage.String(xid))
		}
		err := source.Guard.Run(ctx, sqlconn.Select("SELECT "+undolog.Fields+" FROM "+table(source)+" WHERE log_status=0 AND xid IN ("+strings.Join(xids, ",")+")",
			func(row rowimage.Row) error {
				byXID[string(row[0])] = append(byXID[string(row[0])], row)
				return nil
			}))
		if err != nil {
			return err
		}
		for rows := range maps.Values(byXID) {
			entries, err := undolog.Join(rows)
			if err != nil {
				return err
			}
			for _, entry := range entries {
				if b := (Branch{source.Home, entry.XID, entry.BranchID}); wanted[b] {
					delete(wanted, b)
					changes, summary := l.decode(ctx, source, &entry)
					receive(b, changes, summary)
				}
			}
		}
		if len(wanted) > 0 {
			return ErrGone
		}
	}
	return nil
}

func (l *Log) decode(ctx context.Context, source undolog.Source, entry *undolog.Entry) ([]rowimage.Change, Summary) {
	changes, err := source.Decode(ctx, entry)
	if err != nil { // It is not remembered, since Java's records fail to decode for passing reasons too.
		return nil, Summary{Unreadable: err}
	}
	var summary Summary
	edits := 0
	for i := range changes {
		change := &changes[i]
		if change.Schema == "" {
			change.Schema = source.Home
		}
		if name := (plan.Name{Schema: change.Schema, Name: change.Table}); !slices.Contains(summary.Tables, name) {
			summary.Tables = append(summary.Tables, name)
		}
		edits += len(change.Edits)
	}
	b := Branch{source.Home, entry.XID, entry.BranchID}
	l.summaries.Add(b, summary)
	if len(entry.Payload) <= 4*smallRecord && edits <= shortLog {
		l.records.Add(b, changes)
	}
	return changes, summary
}

func table(source undolog.Source) string { return schema.Qualified(undolog.TableName(source.Home)) }

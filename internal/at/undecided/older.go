package undecided

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"

	"github.com/seatamysql/seatamysql/internal/at/overlay"
	"github.com/seatamysql/seatamysql/internal/at/undolog"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
)

// A view should open before its snapshot is taken. In a transaction that has run other statements, one of those may have
// taken the snapshot already, and no server tells whether it has. Such a snapshot can hold the first branches of a
// transaction that has since run more and committed. That one is in the view's cut, and the read would show a part of it.
//
// So the snapshot's undo_log is compared with the present one, which a second connection lists after the view has opened.
// A transaction in the cut has written all its records by then. It is
//
//   - shown, if the snapshot has the same records of it as the present;
//   - hidden, if the present has more, since it was then undecided in the snapshot;
//   - in doubt, if its records have been cleaned up. The reads that it affects fail.
//
// A snapshot that the read takes itself is younger than the list, so it meets only the first case.
// For an older one, Past.Hold and Past.Look rule out the third.

// Past is what the driver knows of a transaction whose snapshot may be older than the view.
type Past struct {
	// Hold is a view that opened before the snapshot was taken, or zero. It has kept the records of all later commits.
	Hold int64
	// Look is the previous read's list of the logs, or nil.
	Look *Snapshot
	// Continues says that nothing is known to have ended the server's snapshot since Look.
	Continues bool
}

// records is a set of undo records.
type records map[Branch]bool

// comparison is one that has begun, and that Hidden will finish.
type comparison struct {
	Past
	before records         // the present, before the snapshot's list; nil if it could not be read
	logs   map[string]bool // the databases that before covers
}

// age is what the comparison has found.
type age struct {
	old bool // the present has changed since the snapshot, which the read therefore did not take
	// surelyOld says the same on evidence that no race between the lists can produce.
	surelyOld bool
	doubtful  map[string]bool // the transactions of which the snapshot may hold only a part

	// straddler is a transaction that is shown, and may have committed after the snapshot was taken.
	// It is whole in the compared logs, and may have later branches in any other.
	straddler string
	compared  map[string]bool
}

// MayBeOlder must be called before Hidden, with the read's databases, if the snapshot may be older than the view.
func (s *Snapshot) MayBeOlder(ctx context.Context, past Past, databases []string) {
	logs := s.logsOf(databases)
	s.Lasting = true
	s.comparison = &comparison{Past: past, before: s.present(ctx, logs), logs: map[string]bool{}}
	for _, log := range logs {
		s.comparison.logs[log] = true
	}
}

// IsOld reports whether the snapshot has turned out to be older than the read that first listed it.
func (s *Snapshot) IsOld() bool { return s.age.old }

// IsSurelyOld is IsOld without its rare false alarms.
func (s *Snapshot) IsSurelyOld() bool { return s.age.surelyOld }

// IsClassified reports whether the transactions in the snapshot have their standings, for some databases at least.
func (s *Snapshot) IsClassified() bool { return len(s.covered) > 0 && s.comparison == nil }

// Again returns an empty list for the same view, in which each transaction keeps the standing that it has in s.
func (s *Snapshot) Again() *Snapshot {
	again := s.Begin(s.Guard, s.View)
	again.standings = maps.Clone(s.standings)
	again.age.doubtful = s.age.doubtful
	return again
}

// present lists some logs on another connection. It returns nil if it cannot, which leaves all in doubt.
func (s *Snapshot) present(ctx context.Context, logs []string) records {
	found := records{}
	err := s.Elsewhere(ctx, func(ctx context.Context, g *schema.Guard) error {
		for _, log := range logs {
			query := "SELECT " + sqlconn.AsBinary("xid", "branch_id", "context") + " FROM " + table(s.source(log)) +
				" WHERE log_status=0 LIMIT " + strconv.Itoa(MaxBranches)
			err := g.Run(ctx, sqlconn.Select(query, func(row rowimage.Row) error {
				id, err := strconv.ParseInt(string(row[1]), 10, 64)
				if entry := (undolog.Entry{Context: string(row[2])}); !entry.IsPiece() {
					found[Branch{log, string(row[0]), id}] = true
				}
				return err
			}))
			if unlessAbsent(err) != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return nil
	}
	return found
}

// difference is how the snapshot's records and the present ones differ, as sets of xids.
type difference struct {
	grown map[string]bool // The present has a record that is younger than the snapshot.
	gone  map[string]bool // Records have been deleted, so that the present cannot tell.
}

// compare finishes the comparison, once the snapshot's transactions are classified. It may take some out of the cut.
func (s *Snapshot) compare(ctx context.Context) error {
	c := s.comparison
	d := s.differenceFrom(ctx, c)
	settled := s.inherit(c, d)
	var shown []string
	for xid, standing := range s.standings {
		switch {
		case standing != tclink.InCut || settled[xid]:
		case d.grown[xid]:
			s.standings[xid] = tclink.OutsideCut
		default:
			shown = append(shown, xid)
		}
	}
	recent, err := s.committedSince(ctx, c.Hold, shown)
	if err != nil {
		return err
	}
	for _, xid := range recent {
		switch {
		case d.gone[xid]:
			s.age.doubtful[xid] = true
			s.age.surelyOld = s.age.surelyOld || c.before != nil
		case s.age.straddler == "" && (c.Hold != 0 || s.age.old):
			s.age.straddler, s.age.compared = xid, maps.Clone(s.listed)
		}
	}
	s.comparison = nil
	return nil
}

// differenceFrom also finds out whether the snapshot is old.
func (s *Snapshot) differenceFrom(ctx context.Context, c *comparison) difference {
	d := difference{grown: map[string]bool{}, gone: map[string]bool{}}
	logs := slices.Collect(maps.Keys(s.listed))
	same := func(bool, Summary) bool { return true }
	if c.before != nil && len(c.logs) == len(logs) && maps.EqualFunc(c.before, s.branches, same) {
		return d
	}
	// Records come and go between two lists. One that is there before and after, and not in the snapshot, is younger than that.
	after := s.present(ctx, logs)
	before := c.before
	if before == nil || after == nil {
		before, after = records{}, records{}
	}
	for b := range after {
		if !c.logs[b.Database] { // a guest's log, which the coordinator has only just named
			before[b] = true
		}
	}
	type part struct{ xid, database string }
	parts := map[part]bool{}
	for b := range s.branches {
		parts[part{b.XID, b.Database}] = true
		d.gone[b.XID] = d.gone[b.XID] || !before[b]
		s.age.old = s.age.old || !before[b] && !after[b]
	}
	for b := range before {
		switch {
		case s.Has(b):
		case after[b]:
			d.grown[b.XID] = true
			s.age.old, s.age.surelyOld = true, true
		case parts[part{b.XID, b.Database}]:
			d.gone[b.XID] = true
		}
	}
	return d
}

// inherit takes over what the previous read found in the same snapshot. It returns the xids that this settles.
func (s *Snapshot) inherit(c *comparison, d difference) map[string]bool {
	settled := map[string]bool{}
	last := c.Look
	if last == nil || !s.agreesWith(last) {
		return settled
	}
	for xid, standing := range last.standings {
		// An equal list may be another snapshot's, in which a transaction that has committed since must show.
		if c.Continues || standing == tclink.InCut || d.gone[xid] || d.grown[xid] {
			settled[xid] = standing != tclink.Unknown
			s.standings[xid] = standing
			s.age.doubtful[xid] = last.isDoubtful(xid)
		}
	}
	if c.Continues && last.age.straddler != "" {
		s.age.straddler, s.age.compared, s.busy = last.age.straddler, last.age.compared, slices.Concat(s.busy, last.busy)
	}
	return settled
}

// agreesWith reports whether the logs that both have listed hold the same records.
func (s *Snapshot) agreesWith(other *Snapshot) bool {
	lacksAny := func(a, of *Snapshot) bool {
		for b := range of.branches {
			if a.listed[b.Database] && !a.Has(b) {
				return true
			}
		}
		return false
	}
	return !lacksAny(s, other) && !lacksAny(other, s)
}

// committedSince returns those of some committed transactions that may have committed after a view opened.
// That is all of them if there is no such view, or if it has ended.
func (s *Snapshot) committedSince(ctx context.Context, view int64, xids []string) ([]string, error) {
	if view == 0 || len(xids) == 0 {
		return xids, nil
	}
	answer, err := s.Link.Classify(ctx, tclink.ViewQuery{View: view, XIDs: xids, Homes: true})
	if errors.Is(err, tclink.ErrViewEnded) {
		s.busy = []tclink.Home{{}} // any
		return xids, nil
	}
	if err != nil {
		return nil, fmt.Errorf("seata: %w", err)
	}
	s.busy = answer.Homes
	var recent []string
	for i, xid := range xids {
		if answer.Standings[i] != tclink.InCut {
			recent = append(recent, xid)
		}
	}
	return recent, nil
}

func (s *Snapshot) isDoubtful(xid string) bool { return s.age.doubtful[xid] || s.unsure[xid] }

// vetStraddler returns an obstacle if one of the logs may lack the later branches of a transaction that earlier reads have shown.
func (s *Snapshot) vetStraddler(logs []string) error {
	for _, log := range logs {
		if s.age.straddler != "" && !s.age.compared[log] && s.wasBusy(log) {
			return overlay.Obstruct("%q may have committed after the transaction's snapshot, with a part in the database %s, which the first read did not include; begin again",
				s.age.straddler, rowimage.Quote(log))
		}
	}
	return nil
}

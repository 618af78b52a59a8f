package undecided

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/seatamysql/seatamysql/internal/at/overlay"
	"github.com/seatamysql/seatamysql/internal/at/undolog"
	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
)

// ErrNeedsCut says that a snapshot without a view cannot tell what to hide. The read must start again with one.
var ErrNeedsCut = errors.New("the read needs a view")

// Server is what all snapshots of one server share.
type Server struct {
	Log      *Log
	Guests   *Guests
	Link     *tclink.Client
	Home     string
	JavaZone *time.Location
	// Resources returns the ids under which a database's rows are locked. Unmarked says that its undo_log names none.
	Resources func(ctx context.Context, database string, unmarked bool) ([]string, error)
	// Stored returns a name in the one spelling that stands for all that the server accepts.
	Stored func(name string) string
	// Elsewhere lends a connection that is in no transaction.
	Elsewhere func(ctx context.Context, use func(context.Context, *schema.Guard) error) error
}

// Snapshot is the undo records in one of the server's snapshots.
type Snapshot struct {
	*Server
	Guard *schema.Guard
	// View must have been opened before the snapshot was taken. Zero will do if nothing turns out to need hiding.
	View int64
	// Lasting has every transaction classified at once, so that later reads in the snapshot need the view no more.
	Lasting bool
	// Overlaps lets Hidden return, where it has found nothing and has no view, while the coordinator is still
	// being asked about guests. Whatever is read then counts only once Confirm has returned nil.
	Overlaps bool

	epoch     int64 // of the coordinator, as last seen before the snapshot
	branches  map[Branch]Summary
	listed    map[string]bool // the databases whose undo_log has been read
	unmarked  map[string]bool // those whose undo_log has no mark
	covered   map[string]bool // those for whose tables all logs have
	standings map[string]tclink.Standing
	busy      []tclink.Home // between the cut and the snapshot, and perhaps later
	knowsBusy bool
	late      bool            // View was opened after the snapshot was taken
	ended     bool            // the server's snapshot has, so no further log can be listed
	unsure    map[string]bool // the transactions that are in a late view's cut, and may not have been in the first
	confirmed chan error      // nil unless the coordinator is being asked

	comparison *comparison // nil unless one with the present is under way
	age        age
}

// Begin must be called before the snapshot is taken.
func (s *Server) Begin(g *schema.Guard, view int64) *Snapshot {
	return &Snapshot{
		Server: s, Guard: g, View: view, epoch: s.Guests.epoch.Load(),
		branches: map[Branch]Summary{}, listed: map[string]bool{}, covered: map[string]bool{},
		unmarked: map[string]bool{}, standings: map[string]tclink.Standing{}, unsure: map[string]bool{},
		age: age{doubtful: map[string]bool{}},
	}
}

// ReplaceView gives a lasting snapshot a later view, the first having been closed. What has committed in between cannot be told apart.
func (s *Snapshot) ReplaceView(view int64) {
	s.View, s.late = view, len(s.listed) > 0
	if s.late && !s.knowsBusy {
		s.busy, s.knowsBusy = []tclink.Home{{}}, true
	}
}

// Covers reports whether Hidden can answer for some databases without the coordinator.
func (s *Snapshot) Covers(databases []string) bool {
	return !slices.ContainsFunc(databases, func(database string) bool { return !s.covered[database] })
}

// Reader is a read, as far as hiding needs to know it.
type Reader interface {
	// Databases returns those of the tables that it names, as stored.
	Databases() []string
	// Tables returns the tables that it names. Its opacity says why it may read others too, or is empty.
	Tables(ctx context.Context) (tables []*schema.Table, opacity string, err error)
	Affects(t *schema.Table, change rowimage.Change) bool
	// XID returns the transaction whose changes it may see, if any.
	XID() string
}

// Hidden is the changes that a read must not see.
type Hidden struct {
	Branches []Branch                            // newest first
	Changes  map[*schema.Table][]rowimage.Change // newest first

	suspects map[Branch]suspect
}

// ChangesOf returns the changes of some of the branches, which must be newest first, in that order.
func (h *Hidden) ChangesOf(branches []Branch) map[*schema.Table][]rowimage.Change {
	sorted := map[*schema.Table][]rowimage.Change{}
	for _, b := range branches {
		for t, changes := range h.suspects[b].changes {
			for _, change := range slices.Backward(changes) {
				sorted[t] = append(sorted[t], change)
			}
		}
	}
	return sorted
}

// suspect is a branch that would affect a read.
type suspect struct {
	changes  map[*schema.Table][]rowimage.Change // oldest first
	obstacle error                               // why it could not be hidden
}

// Hidden returns what the read must not see. An *overlay.ObstacleError says that some of that cannot be hidden.
func (s *Snapshot) Hidden(ctx context.Context, read Reader) (*Hidden, error) {
	databases := read.Databases()
	for {
		if err := s.list(ctx, databases); err != nil {
			return nil, err
		}
		suspects, err := s.suspects(ctx, read)
		switch {
		case err != nil:
			return nil, err
		case s.View == 0 && len(suspects) > 0:
			return nil, ErrNeedsCut
		case s.View == 0 && s.Overlaps:
			s.confirmed = make(chan error, 1)
			go func() { s.confirmed <- s.checkGuests(ctx, databases) }()
			return new(Hidden), nil
		}
		complete, err := s.classify(ctx, databases, suspects)
		if err != nil {
			return nil, err
		}
		if !complete {
			continue
		}
		if s.comparison != nil {
			if err := s.compare(ctx); err != nil {
				return nil, err
			}
			suspects, err = s.suspects(ctx, read)
			if err != nil {
				return nil, err
			}
		}
		if err := s.vetStraddler(s.logsOf(databases)); err != nil {
			return nil, err
		}
		return s.outsideCut(suspects)
	}
}

func (s *Snapshot) checkGuests(ctx context.Context, databases []string) error {
	complete, err := s.classify(ctx, databases, nil)
	if err == nil && !complete {
		return ErrNeedsCut
	}
	return err
}

// Confirm waits for the answer that Hidden did not wait for.
func (s *Snapshot) Confirm() error {
	if s.confirmed == nil {
		return nil
	}
	return <-s.confirmed
}

// NeedsOnlyHome reports whether the DSN's undo_log is the only one that is known to matter for some databases.
func (s *Snapshot) NeedsOnlyHome(databases []string) bool {
	return !slices.ContainsFunc(slices.Concat(databases, s.Guests.of(databases)), func(database string) bool { return database != s.Home })
}

// ListBefore lists the DSN's undo_log in one round trip with some queries that follow it. If those end the snapshot,
// Hidden can only confirm that there was nothing to hide, and may return ErrGone.
func (s *Snapshot) ListBefore(ctx context.Context, queries ...*sqlconn.Query) error {
	branches, marked, err := s.Log.List(ctx, s.source(s.Home), queries...)
	if err == nil {
		s.branches, s.listed[s.Home], s.unmarked[s.Home], s.ended = branches, true, !marked, true
	}
	return err
}

// logsOf returns the logs that may hold changes to the databases' tables: the DSN's, their own, and their known guests'.
func (s *Snapshot) logsOf(databases []string) []string {
	var logs []string
	for _, database := range slices.Concat([]string{s.Home}, databases, s.Guests.of(databases)) {
		if !slices.Contains(logs, database) {
			logs = append(logs, database)
		}
	}
	return logs
}

// list reads those of the databases' logs that it has not read yet.
func (s *Snapshot) list(ctx context.Context, databases []string) error {
	for _, database := range s.logsOf(databases) {
		if s.listed[database] {
			continue
		}
		if s.ended {
			return ErrNeedsCut
		}
		branches, marked, err := s.Log.List(ctx, s.source(database))
		switch {
		case unlessAbsent(err) == nil && database != s.Home:
		case sqlconn.IsDenied(err):
			return fmt.Errorf("seata: to tell what is undecided, the account needs GRANT SELECT ON %s: %w", table(s.source(database)), err)
		case errors.Is(err, ErrTooMany):
			return overlay.Obstruct("%v", err)
		case err != nil:
			return undolog.Missing(database, err)
		}
		maps.Copy(s.branches, branches)
		s.listed[database], s.unmarked[database] = true, err == nil && !marked
	}
	return nil
}

func (s *Snapshot) source(database string) undolog.Source {
	return undolog.Source{Guard: s.Guard, Home: database, JavaZone: s.JavaZone}
}

func (s *Snapshot) suspects(ctx context.Context, read Reader) (map[Branch]suspect, error) {
	isOut := func(b Branch) bool {
		standing, known := s.standings[b.XID]
		return b.XID == read.XID() || known && standing == tclink.InCut && !s.isUnsure(b) && !s.age.doubtful[b.XID]
	}
	candidates := slices.DeleteFunc(slices.Collect(maps.Keys(s.branches)), isOut)
	if len(candidates) == 0 {
		return nil, nil
	}
	tables, opacity, err := read.Tables(ctx)
	if err != nil {
		return nil, err
	}
	isRead := func(name plan.Name) bool {
		return slices.ContainsFunc(tables, func(t *schema.Table) bool { return s.isNamed(t, name) })
	}
	suspects, touching := map[Branch]suspect{}, map[string][]Branch{}
	for _, b := range candidates {
		switch summary := s.branches[b]; {
		case summary.Unreadable != nil:
			suspects[b] = suspect{obstacle: overlay.Obstruct("the undo record of %q cannot be read: %v", b.XID, summary.Unreadable)}
		case opacity != "":
			suspects[b] = suspect{obstacle: overlay.Obstruct("%s", opacity)}
		case slices.ContainsFunc(summary.Tables, isRead):
			touching[b.Database] = append(touching[b.Database], b)
		}
	}
	kept := 0
	for database, branches := range touching {
		err := s.Log.EachRecord(ctx, s.source(database), branches, func(b Branch, changes []rowimage.Change) {
			affecting, edits := s.affecting(read, tables, changes)
			kept += edits
			if edits > 0 && kept > rowimage.MaxRows { // This bounds the memory.
				suspects[b] = suspect{obstacle: overlay.Obstruct("more than %d changes of rows would have to be undone", rowimage.MaxRows)}
			} else if edits > 0 {
				suspects[b] = suspect{changes: affecting}
			}
		})
		if err != nil {
			return nil, err
		}
	}
	return suspects, nil
}

func (s *Snapshot) isNamed(t *schema.Table, name plan.Name) bool {
	return s.Stored(t.Name.Schema) == s.Stored(name.Schema) && s.Stored(t.Name.Name) == s.Stored(name.Name)
}

// OfTables sorts changes by those of the tables that they are about.
func (s *Snapshot) OfTables(tables []*schema.Table, changes []rowimage.Change) map[*schema.Table][]rowimage.Change {
	sorted := map[*schema.Table][]rowimage.Change{}
	for _, change := range changes {
		for _, t := range tables {
			if s.isNamed(t, plan.Name{Schema: cmp.Or(change.Schema, s.Home), Name: change.Table}) {
				sorted[t] = append(sorted[t], change)
			}
		}
	}
	return sorted
}

func (s *Snapshot) affecting(read Reader, tables []*schema.Table, changes []rowimage.Change) (_ map[*schema.Table][]rowimage.Change, edits int) {
	sorted := s.OfTables(tables, changes)
	for t := range sorted {
		sorted[t] = slices.DeleteFunc(sorted[t], func(change rowimage.Change) bool { return !read.Affects(t, change) })
		for _, change := range sorted[t] {
			edits += max(len(change.Edits), 1)
		}
	}
	return sorted, edits
}

// classify asks the coordinator about the suspects. It reports false if the answer names a log that has not been read.
// Being asked after the snapshot was taken, the coordinator has seen every branch in it, and vouches that none is missing.
func (s *Snapshot) classify(ctx context.Context, databases []string, suspects map[Branch]suspect) (complete bool, err error) {
	asked := maps.Keys(suspects)
	if s.Lasting {
		asked = maps.Keys(s.branches)
	}
	query := tclink.ViewQuery{View: s.View, Homes: s.Lasting && !s.knowsBusy}
	for b := range asked {
		if _, known := s.standings[b.XID]; !known {
			query.XIDs = append(query.XIDs, b.XID)
		}
	}
	if len(query.XIDs) == 0 && s.Covers(databases) {
		return true, nil
	}
	query.XIDs = slices.Compact(slices.Sorted(slices.Values(query.XIDs)))
	for _, database := range databases {
		ids, err := s.Resources(ctx, database, s.unmarked[database])
		if err != nil {
			return false, err
		}
		query.Resources = append(query.Resources, ids...)
	}
	answer, err := s.Link.Classify(ctx, query)
	if err != nil {
		return false, err
	}
	for i, xid := range query.XIDs {
		s.standings[xid], s.unsure[xid] = answer.Standings[i], s.late
	}
	if query.Homes {
		s.busy, s.knowsBusy, s.epoch = answer.Homes, true, answer.Epoch
	}
	if s.late && answer.Epoch != s.epoch {
		return false, overlay.Obstruct("the coordinator has restarted or its leader has changed since the transaction's first read; begin again")
	}
	if err := s.Guests.learn(databases, answer, s.Stored); err != nil {
		return false, err
	}
	if s.View == 0 && answer.Epoch != s.epoch { // Only an earlier coordinator may have known of a guest.
		return false, ErrNeedsCut
	}
	if slices.ContainsFunc(s.Guests.of(databases), func(guest string) bool { return !s.listed[guest] }) {
		return false, nil
	}
	for _, database := range databases {
		s.covered[database] = true
	}
	return true, nil
}

func (s *Snapshot) isUnsure(b Branch) bool { return s.unsure[b.XID] && s.wasBusy(b.Database) }

func (s *Snapshot) outsideCut(suspects map[Branch]suspect) (*Hidden, error) {
	// Branches on one row get their ids in the order in which they commit.
	newestFirst := slices.SortedFunc(maps.Keys(suspects), func(a, b Branch) int { return cmp.Compare(b.ID, a.ID) })
	hidden := &Hidden{suspects: suspects}
	for _, b := range newestFirst {
		switch standing := s.standings[b.XID]; {
		case standing == tclink.InCut && s.isUnsure(b):
			return nil, overlay.Obstruct("%q may have committed since the transaction's first read, which did not include the database %s; begin again",
				b.XID, rowimage.Quote(b.Database))
		case standing == tclink.InCut && s.age.doubtful[b.XID]:
			return nil, overlay.Obstruct("%q may have committed after an earlier statement took the transaction's snapshot; begin again", b.XID)
		case standing == tclink.InCut:
			continue
		case standing != tclink.OutsideCut:
			return nil, fmt.Errorf(`seata: the read meets changes of %q, whose outcome the coordinator does not know; see "seata-tc orphans"`, b.XID)
		case suspects[b].obstacle != nil:
			return nil, suspects[b].obstacle
		}
		hidden.Branches = append(hidden.Branches, b)
	}
	hidden.Changes = hidden.ChangesOf(hidden.Branches)
	return hidden, nil
}

package undecided

import (
	"context"
	"fmt"
	"slices"

	"github.com/seatamysql/seatamysql/internal/at/lineage"
	"github.com/seatamysql/seatamysql/internal/at/overlay"
	"github.com/seatamysql/seatamysql/internal/mysql/follow"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
)

// The coordinator knows which databases have undecided branches. That tells a read what its snapshot cannot.

// mayBe reports whether a home may be a database that matches. One whose name is unknown may be any.
func (s *Server) mayBe(home tclink.Home, matches func(database string) bool) bool {
	database, err := homeOf(home.Guest)
	return err != nil || matches(s.Stored(database))
}

// wasBusy reports whether a database may have had undecided branches between the cut and the snapshot.
func (s *Snapshot) wasBusy(database string) bool {
	return slices.ContainsFunc(s.busy, func(home tclink.Home) bool {
		return s.mayBe(home, func(other string) bool { return other == database })
	})
}

// WasUndoing reports whether a branch may have been rolled back, in one of the logs that were listed, since a view opened.
func (s *Snapshot) WasUndoing(ctx context.Context, view int64) (bool, error) {
	answer, err := s.Link.Classify(ctx, tclink.ViewQuery{View: view, Homes: true})
	if err != nil {
		return false, fmt.Errorf("seata: %w", err)
	}
	return slices.ContainsFunc(answer.Homes, func(home tclink.Home) bool {
		return home.Undoing && s.mayBe(home, func(database string) bool { return s.listed[database] })
	}), nil
}

// VetUnseen returns an obstacle if there may be undecided changes on the server whose undo_log the account cannot read.
// An SQL view or a stored function can reach those with its definer's rights. It must follow Hidden.
func (s *Snapshot) VetUnseen(ctx context.Context, server string) error {
	if !s.knowsBusy {
		answer, err := s.Link.Classify(ctx, tclink.ViewQuery{View: s.View, Homes: true})
		if err != nil {
			return fmt.Errorf("seata: %w", err)
		}
		s.busy, s.knowsBusy = answer.Homes, true
	}
	for _, home := range s.busy {
		database, err := homeOf(home.Guest)
		if err != nil {
			return overlay.Obstruct("it may read any database, and the coordinator does not know which one the busy resource %q is", home.Resource)
		}
		if s.listed[s.Stored(database)] {
			continue
		}
		unseen, err := s.isUnseen(ctx, home, database, server)
		if err != nil {
			return err
		}
		if unseen {
			return overlay.Obstruct("an SQL view or a stored function may read the undecided changes of a database that the account cannot look into; "+
				"GRANT SELECT ON %s", table(s.source(database)))
		}
	}
	return nil
}

func (s *Snapshot) isUnseen(ctx context.Context, home tclink.Home, database, server string) (unseen bool, err error) {
	err = s.Guard.Catalog.Do(ctx, func(conn *sqlconn.Conn) error {
		err := conn.Exec(ctx, "DO (SELECT 1 FROM "+table(s.source(database))+" WHERE 0)")
		if !sqlconn.IsDenied(err) {
			return unlessAbsent(err)
		}
		origin, found, _ := follow.ParseOrigin(home.Data) // homeOf has read it.
		unseen = !found || origin.Server == server
		if unseen {
			return nil
		}
		// The branch may have run on a server whose place this one has taken.
		marks, err := lineage.Read(ctx, conn, s.Home)
		unseen = slices.ContainsFunc(marks, func(m lineage.Mark) bool { return m.Server == origin.Server })
		return err
	})
	return unseen, err
}

func unlessAbsent(err error) error {
	const noSuchDatabase = 1049
	if sqlconn.IsError(err, sqlconn.ErrNoSuchTable, noSuchDatabase) {
		return nil
	}
	return err
}

// RolledBack returns those of some branches whose transactions have left this snapshot's log without a commit.
func (s *Snapshot) RolledBack(ctx context.Context, branches []Branch) ([]Branch, error) {
	gone := slices.DeleteFunc(slices.Clone(branches), s.Has)
	if len(gone) == 0 {
		return nil, nil
	}
	query := tclink.ViewQuery{View: s.View}
	for _, b := range gone {
		query.XIDs = append(query.XIDs, b.XID)
	}
	answer, err := s.Link.Classify(ctx, query)
	if err != nil {
		return nil, fmt.Errorf("seata: %w", err)
	}
	var rolledBack []Branch
	for i, b := range gone {
		if answer.Standings[i] != tclink.InCut {
			rolledBack = append(rolledBack, b)
		}
	}
	return rolledBack, nil
}

// Has reports whether a record is in the logs that have been listed.
func (s *Snapshot) Has(b Branch) bool {
	_, has := s.branches[b]
	return has
}

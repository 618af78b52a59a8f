package cluster

import (
	"errors"
	"fmt"
	"log/slog"

	"github.com/seatamysql/seatamysql/internal/tc/store"
)

// Dissolve turns the directory of a stopped node into a single coordinator's, from which a new cluster
// can also be founded. It keeps every whole batch in the node's log: those that were not known
// to be committed may have been, and each leads to a state that a leader was in.
// What a majority had and this node lacked is lost, and the other nodes must never serve again.
func Dissolve(dir string) (err error) {
	exists, err := store.Exists(dir)
	if err != nil {
		return err
	}
	if !exists {
		return fmt.Errorf("%s does not belong to a cluster: it is no coordinator's data directory", dir)
	}
	s, state, err := store.Open(dir, nil, slog.New(slog.DiscardHandler))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.Close()) }()
	stored, err := readRecords(state)
	switch {
	case err != nil:
		return fmt.Errorf("%s: %w", dir, err)
	case stored.membership.Cluster == "":
		return fmt.Errorf("%s does not belong to a cluster", dir)
	case stored.checkpoint.Roster.hasRemoved(stored.id):
		return fmt.Errorf("%s is out of date, since its node was removed from the cluster: take another node's directory", dir)
	case state.Meta.Ceiling == 0:
		return fmt.Errorf("%s has never had the cluster's state: take another node's directory, or empty this one", dir)
	}
	r, err := newReplica(s, stored)
	if err != nil {
		return err
	}
	for _, entry := range stored.entries {
		if _, err := r.apply(entry); err != nil {
			return err
		}
	}
	r.unwritten.DeleteCluster()
	written := make(chan struct{})
	go s.Guard(func() error {
		err := s.Commit(&r.unwritten)
		if err == nil {
			close(written)
		}
		return err
	})
	select {
	case <-written:
	case <-s.Failed():
	}
	return nil // Close reports a failure
}

package cluster_test

import (
	"errors"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/tc/server"
	"github.com/seatamysql/seatamysql/internal/testkit/tcfixture"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
)

const resource = "shop"

func eventually(t *testing.T, condition func() bool, what string) {
	t.Helper()
	require.Eventually(t, condition, tcfixture.Patience, 5*time.Millisecond, what)
}

// service is a client that serves the resource, and whose phase two always succeeds.
type service struct {
	*tclink.Client
	t *testing.T
}

func newService(t *testing.T, config tclink.Config) service {
	client := tcfixture.Client(t, config)
	t.Cleanup(client.Serve(resource, protocol.BranchAT, tcfixture.Handler(func(bool, tclink.Branch) error { return nil })))
	return service{client, t}
}

func dial(t *testing.T, addrs string) service { return newService(t, tclink.Config{Addrs: addrs}) }

// lock begins a transaction with one branch. It tries again if a change of leader takes the begin.
func (s service) lock(keys string) string {
	s.t.Helper()
	for deadline := time.Now().Add(tcfixture.Patience); ; {
		xid, err := s.Begin(s.t.Context(), "test", time.Hour)
		if err == nil {
			_, err = s.Register(s.t.Context(), protocol.BranchAT, tclink.Claim{XID: xid, Resource: resource, Keys: keys}, "")
		}
		passing := errors.Is(err, tclink.ErrNotActive) || errors.Is(err, tclink.ErrUnreachable)
		if !passing || time.Now().After(deadline) {
			require.NoError(s.t, err)
			return xid
		}
	}
}

func (s service) end(request protocol.Type, xid string) (status protocol.GlobalStatus) {
	s.t.Helper()
	eventually(s.t, func() bool {
		outcome, _, err := s.End(s.t.Context(), request, xid, time.Minute)
		status = outcome.Status
		return err == nil
	}, "the transaction did not end")
	return status
}

func (s service) isLocked(keys string) (locked bool) {
	s.t.Helper()
	eventually(s.t, func() bool {
		err := s.Check(s.t.Context(), tclink.Claim{Resource: resource, Keys: keys})
		locked = errors.Is(err, tclink.ErrConflict)
		return err == nil || locked
	}, "the lock check got no answer")
	return locked
}

// refusal returns why a node does not start, or stops by itself.
func refusal(t *testing.T, config server.Config) error {
	t.Helper()
	node, err := server.Start(config)
	if err != nil {
		return err
	}
	select {
	case <-node.Done():
	case <-time.After(tcfixture.Patience):
	}
	return node.Close()
}

// crown makes a node the leader, by having each other leader resign.
func crown(t *testing.T, c *tcfixture.Cluster, node int) {
	t.Helper()
	for deadline := time.Now().Add(tcfixture.Patience); c.Leader() != node; {
		require.True(t, time.Now().Before(deadline), "the node never leads")
		c.Node(c.Leader()).Resign()
		c.AwaitReady()
	}
}

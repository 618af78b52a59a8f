package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// recoveryLimit is how long a cluster may take to elect a leader, or to take a node back, on a busy machine.
	recoveryLimit = time.Minute
	pollPause     = 50 * time.Millisecond
)

// replicas is a cluster of seata-tc.
type replicas struct {
	members    []*member
	lastLeader atomic.Int32 // the member that was last seen to lead
}

// member is a node. It advertises the address of a relay, so that its peers' connections can be partitioned.
type member struct {
	*seataTC
	front *link
}

// startReplicas starts a cluster. Before an upgrade it starts only the first member, as a single coordinator.
func (w *world) startReplicas(ctx context.Context) (*replicas, error) {
	r := new(replicas)
	for i := range w.nodes {
		node, err := w.newSeataTC("node" + strconv.Itoa(i))
		if err != nil {
			return nil, err
		}
		front, err := w.newLink(node.addr)
		if err != nil {
			return nil, err
		}
		r.members = append(r.members, &member{node, front})
	}
	if w.upgrade != "" {
		return r, r.members[0].Restart(ctx)
	}
	return r, r.form(ctx, w.seataTC)
}

// form starts every member as a node of the cluster, on whatever its directory holds.
func (r *replicas) form(ctx context.Context, program string) error {
	var peers []string
	for _, m := range r.members {
		peers = append(peers, m.front.Addr())
	}
	for _, m := range r.members {
		m.args[0] = program
		m.args = append(m.args, "--advertise", m.front.Addr(), "--peers", strings.Join(peers, ","))
	}
	if err := r.restartAll(ctx); err != nil {
		return err
	}
	return r.awaitReady(ctx)
}

func (r *replicas) restartAll(ctx context.Context) error {
	errs := make([]error, len(r.members))
	r.each(func(i int, m *member) { errs[i] = m.Restart(ctx) })
	return errors.Join(errs...)
}

// each calls fn for all members at once.
func (r *replicas) each(fn func(int, *member)) {
	var calls sync.WaitGroup
	for i, m := range r.members {
		calls.Go(func() { fn(i, m) })
	}
	calls.Wait()
}

func (r *replicas) name() string { return fmt.Sprintf("%d nodes of seata-tc", len(r.members)) }

// addrs bypasses the members' relays, so clients still reach a node that is cut off from its peers.
func (r *replicas) addrs() string {
	var addrs []string
	for _, m := range r.members {
		addrs = append(addrs, m.addr)
	}
	return strings.Join(addrs, ",")
}

// nodes returns none, since a cluster has faults of its own.
func (r *replicas) nodes() []killable { return nil }

func (r *replicas) leftovers(ctx context.Context) (found []violation, err error) {
	if err := r.awaitReady(ctx); err != nil {
		return nil, err
	}
	err = poll(ctx, func(ctx context.Context) (err error) { // a busy machine can cause an election at any time
		found, err = r.members[0].leftovers(ctx)
		return err
	})
	return found, err
}

// poll calls try until it succeeds, and returns its last error after recoveryLimit.
func poll(ctx context.Context, try func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, recoveryLimit)
	defer cancel()
	for {
		if err := try(ctx); err == nil || !sleep(ctx, pollPause) {
			return err
		}
	}
}

// awaitReady returns once every member has a vote, and has caught up.
func (r *replicas) awaitReady(ctx context.Context) error {
	for i, m := range r.members {
		if err := poll(ctx, func(ctx context.Context) error {
			_, err := m.get(ctx, m.admin+"/readyz")
			return err
		}); err != nil {
			return fmt.Errorf("node %d is not ready: %w", i, err)
		}
	}
	return nil
}

// nobody stands for no member.
const nobody = -1

// awaitLeader returns the member that all but the absent one take for their leader, once that is not the absent one.
func (r *replicas) awaitLeader(ctx context.Context, absent int) (leader int, err error) {
	err = poll(ctx, func(ctx context.Context) error {
		var named []string
		for i, m := range r.members {
			if i == absent {
				continue
			}
			addr, err := m.leader(ctx)
			if err != nil {
				return err
			}
			named = append(named, addr)
		}
		leader = slices.IndexFunc(r.members, func(m *member) bool { return m.front.Addr() == named[0] })
		if leader == nobody || leader == absent || len(slices.Compact(slices.Clone(named))) > 1 {
			return fmt.Errorf("no leader was elected: the nodes name %q", named)
		}
		r.lastLeader.Store(int32(leader))
		return nil
	})
	return leader, err
}

// leader returns the advertised address of the last leader that m knew.
func (m *member) leader(ctx context.Context) (string, error) {
	body, err := m.get(ctx, m.addr+"/metadata/v1/cluster")
	if err != nil {
		return "", err
	}
	var metadata struct {
		Nodes []struct {
			Role    string
			Control struct {
				Host string
				Port int
			}
		}
	}
	if err := json.Unmarshal(body, &metadata); err != nil {
		return "", err
	}
	for _, node := range metadata.Nodes {
		if node.Role == "LEADER" {
			return net.JoinHostPort(node.Control.Host, strconv.Itoa(node.Control.Port)), nil
		}
	}
	return "", fmt.Errorf("%s names no leader", m.addr)
}

func (m *member) get(ctx context.Context, endpoint string) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+endpoint, nil)
	if err != nil {
		return nil, err
	}
	response, err := m.http.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s: %s: %s", endpoint, response.Status, body)
	}
	return body, err
}

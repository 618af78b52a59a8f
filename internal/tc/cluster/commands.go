package cluster

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"time"
)

// commandPatience is how long a command looks for a leader that carries it out.
const commandPatience = 5 * time.Second

type verb string

const (
	verbAdd    verb = "add"
	verbRemove verb = "remove"
	verbJoin   verb = "join"
	verbAudit  verb = "audit"
)

// command is work for the leader. It may be repeated through a change of leader.
type command struct {
	Verb  verb     `json:"verb"`
	Addr  string   `json:"addr,omitempty"`
	ID    uint64   `json:"id,omitempty,string"`
	Peers []string `json:"peers,omitempty"`
	Line  []byte   `json:"line,omitempty"`
	// Forwarded keeps two nodes that take each other for the leader from passing it back and forth.
	Forwarded bool `json:"forwarded,omitempty"`
}

// Add lets an empty node at addr join. It gets a vote when it has caught up. An error is a *RefusalError,
// or else leaves open whether the change was made.
func (n *Node) Add(ctx context.Context, addr string) error {
	return n.submit(ctx, command{Verb: verbAdd, Addr: addr})
}

// Remove takes the node at addr out of the cluster, and it stops. Errors are as for Add.
func (n *Node) Remove(ctx context.Context, addr string) error {
	err := n.submit(ctx, command{Verb: verbRemove, Addr: addr})
	if addr == n.config.Addr && errors.Is(context.Cause(n.ctx), errRemoved) {
		return nil // it learnt of its own removal before the leader's answer came
	}
	return err
}

// Audit returns when a majority has the line. Each node then appends it to its own audit log.
func (n *Node) Audit(ctx context.Context, line []byte) error {
	return n.submit(ctx, command{Verb: verbAudit, Line: line})
}

// submit has the leader carry out c, whichever node that is.
func (n *Node) submit(ctx context.Context, c command) error {
	ctx, cancel := context.WithTimeout(ctx, commandPatience)
	defer cancel()
	for {
		leader, err := n.AwaitLeader(ctx)
		if err != nil {
			return err
		}
		err = n.submitTo(ctx, leader, c)
		if _, final := errors.AsType[*RefusalError](err); err == nil || final || c.Forwarded || !pause(ctx, retryPause) {
			return err
		}
	}
}

func (n *Node) submitTo(ctx context.Context, leader *Leader, c command) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	switch {
	case leader.Engine != nil:
		return leader.leadership.carryOut(ctx, c)
	case c.Forwarded:
		return errDeposed
	}
	defer context.AfterFunc(leader.Context(), cancel)()
	c.Forwarded = true
	return n.sendCommand(ctx, leader.Addr, c)
}

func (n *Node) sendCommand(ctx context.Context, addr string, c command) error {
	body, err := json.Marshal(c)
	if err == nil {
		_, err = n.peers.post(ctx, addr, routeCommand, body)
	}
	return err
}

func (n *Node) serveCommand(_ http.ResponseWriter, r *http.Request) error {
	c, err := decodeBody[command](r)
	if err != nil {
		return err
	}
	if r.Header.Get(headerCluster) == "" && c.Verb != verbJoin {
		return refuse("only a node of the cluster may %q", c.Verb)
	}
	return n.submit(r.Context(), c)
}

func (r *leadership) carryOut(ctx context.Context, c command) error {
	if c.Verb == verbAudit {
		if len(c.Line) > maxEntry {
			return refuse("a line of the audit log may have %d bytes", maxEntry)
		}
		return r.propose(entryAudit, c.Line)
	}
	addr, err := ParseAddr(c.Addr)
	if err != nil {
		return &RefusalError{err.Error()}
	}
	return r.changeRoster(ctx, func() error {
		switch c.Verb {
		case verbAdd:
			return r.add(ctx, addr)
		case verbRemove:
			return r.remove(ctx, addr)
		case verbJoin:
			return r.join(ctx, member{ID: c.ID, Addr: addr}, c.Peers)
		}
		return fmt.Errorf("the leader does not know the command %q", c.Verb)
	})
}

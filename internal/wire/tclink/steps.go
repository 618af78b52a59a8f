package tclink

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

// A Saga step needs two things of a coordinator: that it keeps a change of the branch's data, and that it
// rolls the newest branch back first. Ours does both. Apache's file and Raft stores lose changed data at a
// restart, and its release 2.0.0 rolls the oldest branch back first.
//
// One remedy serves for both: a step is moved, which is to register a copy of its branch and then withdraw
// the original. The copy has the new data, and is last in the server's list. So on 2.0.0 each new step has
// the earlier ones moved behind it. Every step has a branch at every moment, so a crash loses none.

const (
	// maxQueuedSteps bounds a cost that grows with the square of a transaction's steps.
	maxQueuedSteps = 100
	// staleQueueAge is the age from which a queue may belong to a transaction that another process finished.
	staleQueueAge = time.Minute
)

var errQueueBroken = errors.New("an earlier failure has left the order of this transaction's steps in doubt: roll it back")

// StepData returns the data of a step's branch. A copy must name the step's id; for the first branch,
// whose own id that is, id is 0.
type StepData func(id int64) string

// Step is a Saga step at the coordinator. Its methods must not be called concurrently.
type Step struct {
	ID int64 // of its first branch

	client *Client
	queue  *stepQueue // nil unless the coordinator rolls the oldest branch back first
	branch Branch     // that stands for it now, with the data for a copy
}

// stepQueue is the steps of one transaction that this client has registered.
type stepQueue struct {
	created time.Time
	turn    chan struct{} // a lock that can be waited for with a context; it guards the rest, and the steps' branches
	steps   []*Step       // oldest first
	broken  bool          // a move has failed, and may have left a copy that we do not know
}

type stepQueues struct {
	mu    sync.Mutex
	byXID map[string]*stepQueue
}

func (l *link) rollsBackOldestFirst() bool {
	return !l.extended && strings.HasPrefix(l.version, "2.0.0")
}

// RegisterStep adds a TCC branch that will be rolled back before those of this client's earlier steps.
func (c *Client) RegisterStep(ctx context.Context, xid, resource string, data StepData) (*Step, error) {
	l, err := c.await(ctx, xid, c.config.timing.grace)
	if err != nil {
		return nil, err
	}
	s := &Step{client: c, branch: Branch{XID: xid, Resource: resource}}
	if !l.rollsBackOldestFirst() {
		return s, s.register(ctx, data)
	}
	// Refused now, and not when it is moved.
	if err := l.admits(&protocol.Message{Resource: resource, Data: data(math.MaxInt64)}); err != nil {
		return nil, err
	}
	s.queue = c.queueFor(ctx, xid)
	if err := s.queue.lock(ctx); err != nil {
		return nil, err
	}
	defer s.queue.unlock()
	earlier := s.queue.steps
	if len(earlier) >= maxQueuedSteps {
		return nil, fmt.Errorf("%w: on Apache Seata 2.0.0, a process can keep %d steps of a transaction in order", ErrTooLarge, maxQueuedSteps)
	}
	if err := s.register(ctx, data); err != nil {
		return nil, err
	}
	s.queue.steps = append(s.queue.steps, s)
	err = c.moveToEnd(ctx, earlier)
	s.queue.broken = err != nil
	return s, err
}

func (s *Step) register(ctx context.Context, data StepData) (err error) {
	s.ID, err = s.client.Register(ctx, protocol.BranchTCC, Claim{XID: s.branch.XID, Resource: s.branch.Resource}, data(0))
	s.branch.ID, s.branch.Data = s.ID, data(s.ID)
	return err
}

// Update replaces the step's data. If it returns nil, every request to roll the step back will have the new data.
func (s *Step) Update(ctx context.Context, data StepData) error {
	c, xid := s.client, s.branch.XID
	l, err := c.await(ctx, xid, c.config.timing.grace)
	if err != nil {
		return err
	}
	m := protocol.Message{
		Type: protocol.BranchReport, XID: xid, BranchID: s.ID, BranchType: protocol.BranchTCC,
		Resource: s.branch.Resource, BranchStatus: protocol.BranchRegistered, Data: data(s.ID),
	}
	if err := l.admits(&m); err != nil {
		return err
	}
	if l.extended {
		err = c.report(ctx, m)
	} else {
		err = s.replace(ctx, m.Data)
	}
	if err != nil {
		return err
	}
	// Both coordinators take a report after the decision, when a request with the old data may be on its way.
	status, err := c.Status(ctx, xid)
	if err == nil && status != protocol.GlobalBegun {
		return fmt.Errorf("%w: %s has the status %v", ErrNotActive, xid, status)
	}
	return err
}

func (c *Client) report(ctx context.Context, m protocol.Message) error {
	reply, err := c.request(ctx, m.XID, true, func(*link) (protocol.Message, error) { return m, nil })
	if reply.Code == protocol.CodeNoSuchBranch {
		return fmt.Errorf("%w: branch %d has been finished", ErrNotActive, m.BranchID)
	}
	return err
}

// replace moves the step with new data, and keeps the earlier steps behind it.
func (s *Step) replace(ctx context.Context, data string) error {
	if s.queue == nil {
		s.branch.Data = data
		return s.client.moveToEnd(ctx, []*Step{s})
	}
	if err := s.queue.lock(ctx); err != nil {
		return err
	}
	defer s.queue.unlock()
	s.branch.Data = data
	err := s.client.moveToEnd(ctx, s.queue.steps[:slices.Index(s.queue.steps, s)+1])
	s.queue.broken = err != nil
	return err
}

// moveToEnd moves steps, given oldest first, to the end of the server's list, where they stand newest first.
// The originals go only once all have copies, and from the oldest on. So wherever this is cut short, the
// first branch of each step still comes before the first of any older one.
func (c *Client) moveToEnd(ctx context.Context, steps []*Step) error {
	originals := make([]Branch, len(steps))
	for i, s := range slices.Backward(steps) {
		b := s.branch
		if !c.serves(serviceKey{b.Resource, protocol.BranchTCC}) { // without its lane, a copy would be delivered to nobody
			return fmt.Errorf("%s, which has run in this transaction, is closed", b.Resource)
		}
		id, err := c.Register(ctx, protocol.BranchTCC, Claim{XID: b.XID, Resource: b.Resource}, b.Data)
		if err != nil {
			return err
		}
		originals[i], s.branch.ID = b, id
	}
	for _, b := range originals {
		if err := c.ReportFailed(ctx, protocol.BranchTCC, b); err != nil {
			return err
		}
	}
	return nil
}

func (c *Client) serves(key serviceKey) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.services[key]) > 0
}

func (q *stepQueue) lock(ctx context.Context) error {
	select {
	case q.turn <- struct{}{}:
	case <-ctx.Done():
		return ctx.Err()
	}
	if q.broken {
		q.unlock()
		return errQueueBroken
	}
	return nil
}

func (q *stepQueue) unlock() { <-q.turn }

// queueFor returns a transaction's queue. Each new one pays for asking about up to two old ones, so that
// those whose phase two went to another process do not pile up.
func (c *Client) queueFor(ctx context.Context, xid string) *stepQueue {
	q, stale := c.steps.open(xid, time.Now())
	for _, old := range stale {
		if status, err := c.Status(ctx, old); err == nil && status != protocol.GlobalBegun {
			c.ForgetSteps(old)
		}
	}
	return q
}

func (all *stepQueues) open(xid string, now time.Time) (q *stepQueue, stale []string) {
	all.mu.Lock()
	defer all.mu.Unlock()
	q = all.byXID[xid]
	if q != nil {
		return q, nil
	}
	sampled := 0
	for other, old := range all.byXID { // from a random place
		if now.Sub(old.created) >= staleQueueAge {
			stale = append(stale, other)
		}
		sampled++
		if sampled == 2 {
			break
		}
	}
	if all.byXID == nil {
		all.byXID = map[string]*stepQueue{}
	}
	q = &stepQueue{created: now, turn: make(chan struct{}, 1)}
	all.byXID[xid] = q
	return q, stale
}

// ForgetSteps frees what RegisterStep has kept about a transaction that has been decided.
func (c *Client) ForgetSteps(xid string) {
	c.steps.mu.Lock()
	defer c.steps.mu.Unlock()
	delete(c.steps.byXID, xid)
}

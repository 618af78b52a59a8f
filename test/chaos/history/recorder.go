package history

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
)

const (
	resource = "histories"
	// branchType is one whose registration the client sends at most once, so that a call is one
	// operation. The coordinator gives locks to all types alike.
	branchType = protocol.BranchXA

	// patience outlasts a freeze, so that what a deposed leader says on waking is heard.
	patience = 15 * time.Second
	// wait is how long the coordinator may hold a request in a lock's queue, or for phase two.
	wait = 30 * time.Millisecond

	// roaming is the client that knows every node. Each of the others is pinned to one.
	roaming = 0
)

// Recorder sends requests to a cluster, and keeps their histories.
type Recorder struct {
	clients []*tclink.Client
	start   time.Time

	mu     sync.Mutex // guards the rest, and the tables
	tables []*table
	owners map[int64]owner // by transaction id
	reused []string
}

// table is the keys and transactions of one history.
type table struct {
	name       string
	xids       []string
	pending    []int // by client: requests that have no reply
	operations History
}

// owner says where a transaction belongs.
type owner struct {
	table  *table
	number int
}

// NewRecorder connects to the nodes at addrs.
func NewRecorder(addrs []string) (*Recorder, error) {
	r := &Recorder{start: time.Now(), owners: map[int64]owner{}}
	for i, list := range slices.Insert(slices.Clone(addrs), roaming, strings.Join(addrs, ",")) {
		c, err := tclink.New(tclink.Config{Addrs: list, Protocol: []string{"auto", "tcp"}[i%2]})
		if err != nil {
			r.Close()
			return nil, err
		}
		r.clients = append(r.clients, c)
	}
	r.clients[roaming].Serve(resource, branchType, branches{r})
	return r, nil
}

// Close disconnects.
func (r *Recorder) Close() {
	for _, c := range r.clients {
		_ = c.Close() // it cannot fail
	}
}

func (r *Recorder) now() int64 { return int64(time.Since(r.start)) }

func (t *table) lockKeys(keys keySet) string {
	var names []string
	for key := range keyCount {
		if keys.has(key) {
			names = append(names, strconv.Itoa(key))
		}
	}
	return t.name + ":" + strings.Join(names, ",")
}

// begin adds a transaction to t. It is no operation, since nobody can name the transaction before it returns.
func (r *Recorder) begin(ctx context.Context, client int, t *table) {
	const beyondTheRun = 500 * time.Hour // the model has no timeouts
	xid, err := r.clients[client].Begin(ctx, t.name, beyondTheRun)
	if err != nil {
		return
	}
	_, id, _ := protocol.SplitXID(xid)
	r.mu.Lock()
	defer r.mu.Unlock()
	if _, known := r.owners[id]; known {
		r.reused = append(r.reused, xid)
	} else if len(t.xids) < maxTransactions {
		t.xids = append(t.xids, xid)
		r.owners[id] = owner{t, len(t.xids)}
	}
}

// errNoEffect marks a request that has no reply, and certainly changed nothing. Histories leave it out.
var errNoEffect = errors.New("the request had no effect")

// perform sends a request, and adds it to t's history.
func (r *Recorder) perform(ctx context.Context, client int, t *table, asked request) (reply, error) {
	claim := tclink.Claim{Resource: resource, Keys: t.lockKeys(asked.keys)}
	r.mu.Lock()
	if asked.transaction != 0 {
		claim.XID = t.xids[asked.transaction-1]
	}
	r.mu.Unlock()
	called := r.now()
	got, err := ask(ctx, r.clients[client], asked, claim)
	returned := r.now()
	if err != nil {
		return got, err
	}
	if got == noReply {
		returned = never
	}
	r.add(t, porcupine.Operation{ClientId: client, Input: asked, Call: called, Output: got, Return: returned})
	return got, nil
}

func (r *Recorder) add(t *table, operation porcupine.Operation) {
	r.mu.Lock()
	defer r.mu.Unlock()
	t.operations = append(t.operations, operation)
}

func ask(ctx context.Context, c *tclink.Client, asked request, claim tclink.Claim) (reply, error) {
	switch asked.verb {
	case register:
		// A claim that holds its rows is refused only for a holder, and never for an earlier waiter.
		claim.HoldsRows = true
		if asked.transaction%2 == 0 {
			claim.Wait = wait
		}
		_, err := c.Register(ctx, branchType, claim, strconv.Itoa(int(asked.keys)))
		if err != nil {
			return failure(err, errors.Is(err, tclink.ErrNoReply) || !errors.Is(err, tclink.ErrUnreachable))
		}
		return granted, nil
	case check:
		if err := c.Check(ctx, claim); err != nil {
			return failure(err, false)
		}
		return free, nil
	case status:
		s, err := c.Status(ctx, claim.XID)
		if err != nil {
			return failure(err, false)
		}
		return replyOf(s), nil
	}
	ending := protocol.GlobalCommit
	if asked.verb == rollback {
		ending = protocol.GlobalRollback
	}
	outcome, sent, err := c.End(ctx, ending, claim.XID, wait)
	if err != nil {
		return failure(err, sent)
	}
	return replyOf(outcome.Status), nil
}

// failure returns the reply that err stands for.
func failure(err error, mayTakeEffect bool) (reply, error) {
	switch {
	case errors.Is(err, tclink.ErrConflict):
		return conflict, nil
	case errors.Is(err, tclink.ErrNotActive):
		return notActive, nil
	case !errors.Is(err, tclink.ErrUnreachable) && !errors.Is(err, context.DeadlineExceeded):
		return "", err
	case mayTakeEffect:
		return noReply, nil
	}
	return "", fmt.Errorf("%w: %w", errNoEffect, err)
}

func replyOf(s protocol.GlobalStatus) reply {
	switch {
	case s == protocol.GlobalBegun:
		return begun
	case s == protocol.GlobalFinished:
		return unheardOf
	case s == protocol.GlobalRollbacked:
		return rolledBack
	case s.IsStuck(), s.IsTimeout(): // nothing here causes these, and the model allows neither
	case s.IsCommit():
		return committed
	case s.IsRollback():
		return rollingBack
	}
	return reply(s.String())
}

// branches adds phase two to the histories, as operations that take no time.
type branches struct{ *Recorder }

func (b branches) Commit(_ context.Context, branch tclink.Branch, finish func(error)) {
	finish(b.note(commitBranch, branch))
}

func (b branches) Rollback(_ context.Context, branch tclink.Branch) error {
	return b.note(undoBranch, branch)
}

func (b branches) note(v verb, branch tclink.Branch) error {
	_, id, _ := protocol.SplitXID(branch.XID)
	b.mu.Lock()
	o, known := b.owners[id]
	b.mu.Unlock()
	keys, err := strconv.ParseUint(branch.Data, 10, keyCount)
	if err != nil || !known {
		return fmt.Errorf("no client registered %+v", branch)
	}
	now := b.now()
	b.add(o.table, porcupine.Operation{ClientId: len(b.clients), Input: request{v, o.number, keySet(keys)}, Call: now, Output: done, Return: now})
	return nil
}

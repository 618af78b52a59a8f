package history

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync"
	"time"
)

const (
	// Requests go to the newest liveTables, and one of those is replaced after requestsPerTable.
	// So a table lives for long enough to see both sides of an election.
	liveTables       = 8
	requestsPerTable = 80
	liveTransactions = 3 // of a table; older ones keep whatever locks they have until ReadBack

	// maxPending bounds the search: it is how many requests without a reply a client may have in one table.
	maxPending = 2

	readers = 16 // of ReadBack
)

// Send makes random requests until stop is closed. It does not wait for one before it sends the next,
// so a frozen node is also asked about what happened after it froze.
func (r *Recorder) Send(ctx context.Context, seed uint64, rate float64, stop <-chan struct{}) error {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	random := rand.New(rand.NewPCG(seed, 1))
	ticker := time.NewTicker(time.Duration(float64(time.Second) / rate))
	defer ticker.Stop()
	var sending sync.WaitGroup
	for n := 0; ; n++ {
		select {
		case <-ticker.C:
		case <-stop:
			sending.Wait()
			return context.Cause(ctx)
		}
		client := random.IntN(len(r.clients))
		r.mu.Lock()
		if n%requestsPerTable == 0 {
			r.tables = append(r.tables, &table{name: "t" + strconv.Itoa(len(r.tables)), pending: make([]int, len(r.clients))})
		}
		t := r.tables[recent(random, len(r.tables), liveTables)]
		if t.pending[client] < maxPending {
			t.pending[client]++
			asked, begins := draw(random, len(t.xids))
			sending.Go(func() {
				if err := r.send(ctx, client, t, asked, begins); err != nil {
					fail(fmt.Errorf("%v: %w", asked, err))
				}
			})
		}
		r.mu.Unlock()
	}
}

// recent returns one of the last few indexes below n.
func recent(random *rand.Rand, n, few int) int { return n - 1 - random.IntN(min(n, few)) }

// draw returns a request for a table with some transactions, or says that it should get another.
func draw(random *rand.Rand, transactions int) (asked request, begins bool) {
	if transactions == 0 || transactions < maxTransactions && random.IntN(6) == 0 {
		return request{}, true
	}
	verbs := []verb{register, register, register, register, register, check, check, status, status, commit, rollback}
	asked.verb = verbs[random.IntN(len(verbs))]
	if asked.verb != check {
		asked.transaction = 1 + recent(random, transactions, liveTransactions)
	}
	if asked.verb == register || asked.verb == check {
		for range 2 { // one key or two
			asked.keys |= 1 << random.IntN(keyCount)
		}
	}
	return asked, false
}

func (r *Recorder) send(ctx context.Context, client int, t *table, asked request, begins bool) (err error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	var got reply
	if begins {
		r.begin(ctx, client, t)
	} else {
		got, err = r.perform(ctx, client, t, asked)
	}
	if errors.Is(err, errNoEffect) {
		err = nil
	}
	if got != noReply {
		r.mu.Lock()
		defer r.mu.Unlock()
		t.pending[client]--
	}
	return err
}

// ReadBack ends each history by asking for every lock and status, which must have survived all later faults.
func (r *Recorder) ReadBack(ctx context.Context) error {
	errs := make([]error, readers)
	var reading sync.WaitGroup
	for reader := range readers {
		reading.Go(func() {
			for i := reader; i < len(r.tables) && errs[reader] == nil; i += readers {
				errs[reader] = r.readBack(ctx, r.tables[i])
			}
		})
	}
	reading.Wait()
	return errors.Join(errs...)
}

func (r *Recorder) readBack(ctx context.Context, t *table) error {
	var requests []request
	for key := range keyCount {
		requests = append(requests, request{verb: check, keys: 1 << key})
	}
	for i := range t.xids {
		requests = append(requests, request{verb: status, transaction: i + 1})
	}
	for _, asked := range requests {
		if _, err := r.perform(ctx, roaming, t, asked); err != nil {
			return fmt.Errorf("after the faults: %v: %w", asked, err)
		}
	}
	return nil
}

// Histories returns what has been recorded.
func (r *Recorder) Histories() (histories []History) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, t := range r.tables {
		histories = append(histories, slices.Clone(t.operations))
	}
	return histories
}

// ReusedIDs returns the xids whose id an earlier transaction had.
func (r *Recorder) ReusedIDs() []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.reused)
}

func kind(v verb, got reply) string { return fmt.Sprintf("%s: %s", v, got) }

// Counts returns the number of operations of each kind.
func (r *Recorder) Counts() map[string]int {
	counts := map[string]int{}
	for _, operation := range slices.Concat(r.Histories()...) {
		counts[kind(operation.Input.(request).verb, operation.Output.(reply))]++
	}
	return counts
}

// Coverage returns an error if the histories lack something without which they prove little.
func (r *Recorder) Coverage() error {
	seen := make([]map[string]bool, len(r.clients)+1)
	for client := range seen {
		seen[client] = map[string]bool{}
	}
	for _, operation := range slices.Concat(r.Histories()...) {
		seen[operation.ClientId][kind(operation.Input.(request).verb, operation.Output.(reply))] = true
	}
	for client := range r.clients {
		for _, needed := range []string{
			kind(register, granted), kind(register, conflict), kind(check, free), kind(check, conflict),
			kind(commit, committed), kind(rollback, rolledBack), kind(status, committed),
		} {
			if !seen[client][needed] {
				return fmt.Errorf("client %d never had %q, so the run means little: make it longer", client, needed)
			}
		}
	}
	return nil
}

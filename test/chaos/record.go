package main

import (
	"errors"
	"fmt"
	"io"
	"log"
	"maps"
	"slices"
	"sync"
	"time"
)

// examples is how many violations of a kind are printed. The history has them all.
const examples = 3

// told is a transfer and what its caller heard.
type told struct {
	transfer
	answer
}

type violation struct{ kind, detail string }

// record collects what happens, and writes it to the history as it does. It is safe for concurrent use.
type record struct {
	history *log.Logger

	mu         sync.Mutex
	transfers  []told
	outcomes   map[outcome]int
	sums       map[sumOutcome]int
	faults     map[string]int
	violations map[string][]string
}

func newRecord(history io.Writer) *record {
	return &record{
		history:  log.New(history, "", log.LstdFlags|log.Lmicroseconds),
		outcomes: map[outcome]int{}, sums: map[sumOutcome]int{}, faults: map[string]int{}, violations: map[string][]string{},
	}
}

func (r *record) transfer(t transfer, a answer) {
	r.history.Printf("transfer %+v: %+v", t, a)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.transfers = append(r.transfers, told{t, a})
	r.outcomes[a.Outcome]++
}

func (r *record) sum(a answer) {
	r.history.Printf("sum: %s: %d %s", a.Audit, a.Sum, a.Error)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.sums[a.Audit]++
}

func (r *record) count(o outcome) int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.outcomes[o]
}

func (r *record) fault(kind string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.faults[kind]++
}

// strike runs a fault, and counts it unless it met no traffic.
func (r *record) strike(kind string, target int, length time.Duration, strike func() error) error {
	r.history.Printf("fault: %s: target %d, %v", kind, target, length)
	err := strike()
	r.history.Printf("fault is over: %s: target %d: %v", kind, target, err)
	switch {
	case err == nil:
		r.fault(kind)
	case !errors.Is(err, errMissed):
		return fmt.Errorf("%s: %w", kind, err)
	}
	return nil
}

func (r *record) violate(found ...violation) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, v := range found {
		r.history.Printf("violation: %s: %s", v.kind, v.detail)
		r.violations[v.kind] = append(r.violations[v.kind], v.detail)
	}
}

func (r *record) print(out io.Writer, settled time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	printCounts(out, "faults injected", r.faults)
	printCounts(out, "transfers", r.outcomes)
	if len(r.sums) > 0 {
		printCounts(out, "sums in a view", r.sums)
	}
	fmt.Fprintf(out, "waited %.1f s for leftovers to go\n", settled.Seconds())
	r.printViolations(out)
}

func (r *record) printViolations(out io.Writer) {
	counts := map[string]int{}
	for kind, details := range r.violations {
		counts[kind] = len(details)
	}
	printCounts(out, "violations", counts)
	for _, kind := range slices.Sorted(maps.Keys(counts)) {
		for _, detail := range r.violations[kind][:min(counts[kind], examples)] {
			fmt.Fprintf(out, "%s: %s\n", kind, detail)
		}
	}
}

func printCounts[Name ~string](out io.Writer, title string, counts map[Name]int) {
	total := 0
	for _, n := range counts {
		total += n
	}
	fmt.Fprintf(out, "%s: %d\n", title, total)
	for _, name := range slices.Sorted(maps.Keys(counts)) {
		fmt.Fprintf(out, "%8d  %s\n", counts[name], name)
	}
}

func (r *record) verdict(minCommits int, required []string) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case len(r.violations) > 0:
		return errViolations
	case r.outcomes[committed] < minCommits:
		return fmt.Errorf("only %d transfers committed, and the run needs %d to mean anything", r.outcomes[committed], minCommits)
	case len(r.sums) > 0 && r.sums[sumRight] == 0:
		return errors.New("the auditor never got a sum, so the run says nothing of views")
	case r.outcomes[aborted] == 0:
		return errors.New("no transfer was rolled back on purpose, so the run means little")
	}
	return r.missingFault(required)
}

func (r *record) missingFault(required []string) error {
	for _, kind := range required {
		if r.faults[kind] == 0 {
			return fmt.Errorf("the fault %q never came, so the run means little: make it longer", kind)
		}
	}
	return nil
}

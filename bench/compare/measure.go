package main

import (
	"context"
	"fmt"
	"log"
	"slices"
	"time"

	"github.com/seatamysql/seatamysql/bench/internal/workload"
)

// sample is what one contender did in one round of a heat.
type sample struct {
	// Setbacks include the lead-ins', so that no lock timeout goes unreported. They are among Ran transactions.
	workload.Setbacks
	Ran int
	// The rest is of the measured time alone.
	Done              int
	Elapsed           time.Duration
	P50, P99, Slowest time.Duration
	Used              usage

	latencies []time.Duration
}

func (s sample) rate() float64 { return float64(s.Done) / s.Elapsed.Seconds() }

// result is a heat with each contender's samples, by round.
type result struct {
	heat
	Samples map[contender][]sample
}

func (a *arena) measure(ctx context.Context, heats []heat) ([]result, error) {
	if err := a.warmUp(ctx, heats); err != nil {
		return nil, fmt.Errorf("warming up: %w", err)
	}
	for _, r := range a.relays {
		r.SetDelay(hopDelay)
	}
	results := make([]result, len(heats))
	for i, h := range heats {
		results[i] = result{h, map[contender][]sample{}}
	}
	for round := range a.rounds {
		for _, r := range results {
			if err := a.runHeat(ctx, r, round); err != nil {
				return nil, fmt.Errorf("%s, %s: %w", r.Workload.Name, r.load(), err)
			}
			rates := ""
			for _, c := range r.Contenders {
				rates += fmt.Sprintf(" %s=%s", c, number(r.Samples[c][round].rate()))
			}
			log.Printf("round %d of %d: %s, %s:%s", round+1, a.rounds, r.Workload.Name, r.load(), rates)
		}
	}
	return results, nil
}

// warmUp lets the Java compilers see every workload, and our coordinators' log files reach their full size.
// Few clients leave the compilers a share of the processors. The relays add no delay yet.
func (a *arena) warmUp(ctx context.Context, heats []heat) error {
	if a.warm <= 0 {
		return nil
	}
	totals := map[entry]time.Duration{
		{java, false}: a.warm, {java, true}: a.warm / 3,
		{at, false}: a.warm / 20, {release, false}: a.warm / 20, {atCluster, false}: a.warm / 20,
	}
	for e, total := range totals {
		var workloads []*workload.Workload
		for _, h := range heats {
			if h.Delayed == e.delayed && slices.Contains(h.Contenders, e.contender) && !slices.Contains(workloads, h.Workload) {
				workloads = append(workloads, h.Workload)
			}
		}
		for _, w := range workloads {
			j := workload.Job{Workload: w, Clients: 4, Duration: total / time.Duration(len(workloads))}
			if w.Keys == 1 {
				j.Clients = 1
			}
			if err := a.fitTables(ctx, w, e.contender); err != nil {
				return err
			}
			t, err := a.entrants[e].run(ctx, j)
			if err != nil {
				return fmt.Errorf("%s on %s: %w", e.contender, w.Name, err)
			}
			log.Printf("warmed %s up on %s: %.0f a second", e.contender, w.Name, float64(len(t.Latencies))/t.Elapsed.Seconds())
			if err := a.settle(ctx); err != nil {
				return err
			}
		}
	}
	return nil
}

// turnsOf returns how many turns each contender has in a round of a heat, and their length.
func (o options) turnsOf(h heat) (turns int, length time.Duration) {
	switch {
	case h.Workload.TPCC != nil:
		return 1, o.tpccDuration // the check after a turn reads all of the data
	case h.measuresOverhead():
		turns = 3 * o.turns // so that a small difference shows through a machine's drift
	default:
		turns = o.turns
	}
	return turns, o.duration / time.Duration(turns)
}

// runHeat gives each contender its turns. Their order reverses with every turn and round, which cancels a steady drift.
func (a *arena) runHeat(ctx context.Context, r result, round int) error {
	turns, length := a.turnsOf(r.heat)
	samples := map[contender]*sample{}
	for _, c := range r.Contenders {
		samples[c] = new(sample)
	}
	for i := range turns {
		order := slices.Clone(r.Contenders)
		if (round+i)%2 == 1 {
			slices.Reverse(order)
		}
		for _, c := range order {
			t := turn{heat: r.heat, contender: c, length: length, number: round*turns + i + 1}
			if err := a.runTurn(ctx, a.entrants[entry{c, r.Delayed}], t, samples[c]); err != nil {
				return fmt.Errorf("%s: %w", c, err)
			}
		}
	}
	for c, s := range samples {
		slices.Sort(s.latencies) // every client ends at least one transaction
		s.P50, s.P99, s.Slowest = s.latencies[s.Done/2], s.latencies[s.Done*99/100], s.latencies[s.Done-1]
		s.latencies = nil
		r.Samples[c] = append(r.Samples[c], *s)
	}
	return nil
}

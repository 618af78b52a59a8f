package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"slices"
	"time"

	"github.com/seatamysql/seatamysql/bench/internal/rig"
)

// sample is what one contender did in one round of a heat.
type sample struct {
	Done, Conflicts int
	Elapsed         time.Duration
	P50, P99        time.Duration
	// CPU is the processor time for each transaction: the client's, the coordinator's and the database's.
	CPU [3]time.Duration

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
	a.setDelay(hopDelay)
	results := make([]result, len(heats))
	for i, h := range heats {
		results[i] = result{h, map[contender][]sample{}}
	}
	for round := range a.rounds {
		for _, r := range results {
			log.Printf("round %d of %d: %s, %s", round+1, a.rounds, r.Workload.Name, r.load())
			if err := a.runHeat(ctx, r, round); err != nil {
				return nil, fmt.Errorf("%s, %s: %w", r.Workload.Name, r.load(), err)
			}
		}
	}
	return results, nil
}

// warmUp lets the Java compilers see every workload, the first one longest, and our coordinator's log files reach
// their full size. Few clients leave the compilers a share of the processors. The relays add no delay yet.
func (a *arena) warmUp(ctx context.Context, heats []heat) error {
	totals := map[entry]time.Duration{{java, false}: a.warm, {java, true}: a.warm / 3, {at, false}: a.warm / 20, {atCluster, false}: a.warm / 20}
	for e, total := range totals {
		var jobs []job
		for _, h := range heats {
			seen := slices.ContainsFunc(jobs, func(j job) bool { return j.Workload == h.Workload })
			if h.Delayed == e.delayed && !seen && slices.Contains(h.Contenders, e.contender) {
				jobs = append(jobs, job{Workload: h.Workload, Clients: min(4, h.Workload.Keys)})
			}
		}
		for i, j := range slices.Backward(jobs) {
			if j.Duration = total / time.Duration(3*len(jobs)); i == 0 {
				j.Duration += total * 2 / 3
			}
			t, err := a.entrants[e].run(ctx, j)
			if err == nil {
				log.Printf("warmed %s up on %s: %.0f a second", e.contender, j.Workload.Name, float64(len(t.Latencies))/t.Elapsed.Seconds())
				err = a.settle(ctx)
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// runHeat gives each contender its turns, in an order that changes with every round and turn.
func (a *arena) runHeat(ctx context.Context, r result, round int) error {
	samples := make([]sample, len(r.Contenders))
	j := job{Workload: r.Workload, Clients: r.Clients, Duration: a.duration}
	if r.Turns > 1 {
		j.Duration /= 5
	}
	for turn := range r.Turns {
		for i := range r.Contenders {
			i = (i + round + turn) % len(r.Contenders)
			if err := a.runTurn(ctx, a.entrants[entry{r.Contenders[i], r.Delayed}], j, &samples[i]); err != nil {
				return fmt.Errorf("%s: %w", r.Contenders[i], err)
			}
		}
	}
	for i, s := range samples {
		if slices.Sort(s.latencies); s.Done > 0 {
			s.P50, s.P99 = s.latencies[s.Done/2], s.latencies[s.Done*99/100]
		}
		for part := range s.CPU {
			s.CPU[part] /= time.Duration(r.Turns)
		}
		s.latencies = nil
		r.Samples[r.Contenders[i]] = append(r.Samples[r.Contenders[i]], s)
	}
	return nil
}

// runTurn runs a job after a lead-in that opens connections and fills caches, waits for phase two, and checks the balances.
func (a *arena) runTurn(ctx context.Context, e *entrant, j job, s *sample) error {
	ctx, cancel := context.WithTimeout(ctx, 2*j.Duration+3*time.Minute)
	defer cancel()
	before, err := j.Workload.read(ctx, a.referee)
	if err != nil {
		return err
	}
	leadIn, err := e.run(ctx, job{j.Workload, j.Clients, j.Duration / 4})
	if err != nil {
		return err
	}
	pids := [3][]int{{e.clientPID}, e.coordinatorPIDs, {a.mysql.PID()}}
	var used [3]time.Duration
	for i, part := range pids {
		used[i] = rig.CPU(part...)
	}
	t, err := e.run(ctx, j)
	if err != nil {
		return err
	}
	for i, part := range pids {
		s.CPU[i] += (rig.CPU(part...) - used[i]) / time.Duration(max(len(t.Latencies), 1))
	}
	s.Done, s.Conflicts, s.Elapsed = s.Done+len(t.Latencies), s.Conflicts+t.Conflicts, s.Elapsed+t.Elapsed
	s.latencies = append(s.latencies, t.Latencies...)

	if err := a.settle(ctx); err != nil {
		return err
	}
	after, err := j.Workload.read(ctx, a.referee)
	if err != nil {
		return err
	}
	t.add(leadIn.ledger)
	return j.Workload.check(before, after, t.ledger)
}

// settle waits until phase two has deleted every undo row, and empties the tables that only grow.
func (a *arena) settle(ctx context.Context) error {
	for _, db := range a.referee {
		for pending := true; pending; {
			if err := db.QueryRowContext(ctx, "SELECT EXISTS (SELECT 1 FROM undo_log WHERE log_status=0)").Scan(&pending); err != nil {
				return errors.Join(errors.New("phase two did not finish"), err)
			}
			if pending {
				time.Sleep(20 * time.Millisecond)
			}
		}
		for _, table := range []string{"floor_log", "tcc_fence_log"} {
			var used bool
			err := db.QueryRowContext(ctx, "SELECT EXISTS (SELECT 1 FROM "+table+")").Scan(&used)
			if used {
				err = execAll(ctx, db, "TRUNCATE "+table)
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

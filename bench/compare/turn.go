package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/seatamysql/seatamysql/bench/internal/rig"
	"github.com/seatamysql/seatamysql/bench/internal/workload"
	"github.com/seatamysql/seatamysql/internal/testkit/relay"
)

// turn is one contender's time alone on the servers.
type turn struct {
	heat
	contender contender
	length    time.Duration
	number    int // among the contender's turns in this heat, over all rounds
}

// usage is what the work cost. Only relays count round trips, and they count those of phase two as well.
type usage struct {
	ClientCPU, CoordinatorCPU, DatabaseCPU time.Duration
	DatabaseTrips, CoordinatorTrips        int
}

func (u *usage) addChange(before, after usage) {
	u.ClientCPU += after.ClientCPU - before.ClientCPU
	u.CoordinatorCPU += after.CoordinatorCPU - before.CoordinatorCPU
	u.DatabaseCPU += after.DatabaseCPU - before.DatabaseCPU
	u.DatabaseTrips += after.DatabaseTrips - before.DatabaseTrips
	u.CoordinatorTrips += after.CoordinatorTrips - before.CoordinatorTrips
}

func (a *arena) usageOf(e *entrant) usage {
	return usage{
		ClientCPU: rig.CPU(e.clientPID), CoordinatorCPU: rig.CPU(e.coordinatorPIDs...), DatabaseCPU: rig.CPU(a.mysql.PID()),
		DatabaseTrips: roundTrips(e.toDatabase), CoordinatorTrips: roundTrips(e.toCoordinator),
	}
}

func roundTrips(relays []*relay.Relay) (total int) {
	for _, r := range relays {
		total += r.RoundTrips()
	}
	return total
}

// runTurn adds a turn to the sample, after a lead-in that opens connections and fills caches.
// Then it waits for phase two, and checks the data.
func (a *arena) runTurn(ctx context.Context, e *entrant, t turn, s *sample) error {
	ctx, cancel := context.WithTimeout(ctx, 2*t.length+3*time.Minute)
	defer cancel()
	if err := a.fitTables(ctx, t.Workload, t.contender); err != nil {
		return err
	}
	balances, err := t.Workload.Balances(ctx, a.referee)
	if err != nil {
		return err
	}
	leadIn, err := e.run(ctx, workload.Job{Workload: t.Workload, Clients: t.Clients, Duration: t.length / 10})
	if err != nil {
		return err
	}
	stopProfiles, err := a.startProfiles(e, t)
	if err != nil {
		return err
	}
	before := a.usageOf(e)
	tally, err := e.run(ctx, workload.Job{Workload: t.Workload, Clients: t.Clients, Duration: t.length})
	s.Used.addChange(before, a.usageOf(e))
	if err := errors.Join(err, stopProfiles()); err != nil {
		return err
	}
	s.Add(tally.Setbacks)
	s.Add(leadIn.Setbacks)
	s.Ran += len(leadIn.Latencies) + len(tally.Latencies)
	s.Done += len(tally.Latencies)
	s.Elapsed += tally.Elapsed
	s.latencies = append(s.latencies, tally.Latencies...)

	if err := a.settle(ctx); err != nil {
		return err
	}
	tally.Ledger.Add(leadIn.Ledger)
	return t.Workload.Check(ctx, a.referee, balances, tally.Ledger)
}

// startProfiles covers the entrant's processes that are written in Go, if -cpuprofile asks for it.
func (a *arena) startProfiles(e *entrant, t turn) (stop func() error, err error) {
	var stops []func() error
	stop = func() (err error) {
		for _, stopOne := range stops {
			err = errors.Join(err, stopOne())
		}
		return err
	}
	if a.profiles == "" || t.contender == java {
		return stop, nil
	}
	if err := os.MkdirAll(a.profiles, 0o755); err != nil {
		return nil, err
	}
	processes := map[string]int{"client": e.clientPID}
	if !t.contender.usesApache() {
		for i, pid := range e.coordinatorPIDs {
			processes[fmt.Sprint("coordinator", i+1)] = pid
		}
	}
	for role, pid := range processes {
		name := fmt.Sprintf("%s-%d-%s.%s.%s.%d.prof", t.Workload.Name, t.Clients, t.network(), t.contender, role, t.number)
		stopOne, err := rig.StartProfile(pid, filepath.Join(a.profiles, name))
		if err != nil {
			return nil, errors.Join(err, stop())
		}
		stops = append(stops, stopOne)
	}
	return stop, nil
}

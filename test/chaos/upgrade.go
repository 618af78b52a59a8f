package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"
)

// The values of -upgrade.
const (
	clientsFirst     = "clients-first"
	coordinatorFirst = "coordinator-first"
)

const (
	applicationUpgraded = "application: upgraded"
	coordinatorUpgraded = "coordinator: upgraded"
)

// programs returns the coordinator and the application that the run starts with.
func (o options) programs() (seataTC, app string, err error) {
	if o.upgrade != "" {
		return filepath.Join(o.release, "seata-tc"), filepath.Join(o.release, "chaos"), nil
	}
	app, err = os.Executable()
	return o.seataTC, app, err
}

// upgradeStep replaces one process of the release by today's.
type upgradeStep struct {
	kind    string
	process *process
	program string
}

// upgradeAll replaces the processes one by one, at even intervals until end. It gives them no warning,
// so each leaves transactions open that a process of the other version must finish.
func (w *world) upgradeAll(ctx context.Context, end time.Time) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	var steps []upgradeStep
	for _, a := range w.apps {
		steps = append(steps, upgradeStep{applicationUpgraded, &a.process, self})
	}
	at := 0
	if w.upgrade == clientsFirst {
		at = len(steps)
	}
	steps = slices.Insert(steps, at, upgradeStep{coordinatorUpgraded, &w.coordinator.(*seataTC).process, w.seataTC})

	marks := map[string]bool{}
	for i, step := range steps {
		if err := w.runStage(ctx, time.Until(end)/time.Duration(len(steps)+1-i), marks); err != nil {
			return err
		}
		step.process.Kill()
		step.process.args[0] = step.program
		if err := step.process.Restart(ctx); err != nil {
			return err
		}
		w.record.history.Printf("%s: %s", step.kind, step.process.addr)
		w.record.fault(step.kind)
	}
	return w.runStage(ctx, time.Until(end), marks)
}

// runStage lets one mix of versions work. It must commit transfers, and keep the servers' marks that were seen before.
func (w *world) runStage(ctx context.Context, length time.Duration, marks map[string]bool) error {
	before := w.record.count(committed)
	sleep(ctx, length)
	if w.record.count(committed) == before {
		return fmt.Errorf("no transfer committed during a stage of %v: make the run longer", length)
	}
	var queries []leftover
	for i := range w.dbs {
		queries = append(queries, leftover{"mark", "SELECT rollback_info FROM " + databaseName(i) + ".undo_log WHERE log_status = 2"})
	}
	found, err := findLeftovers(ctx, w.dbs[0], queries...)
	if err != nil {
		return err
	}
	for mark := range marks {
		if !slices.ContainsFunc(found, func(v violation) bool { return v.detail == mark }) {
			w.record.violate(violation{"a server's mark was lost", mark})
		}
	}
	for _, v := range found {
		marks[v.detail] = true
	}
	return nil
}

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

// commitsPerStage is how many transfers each mix of versions must commit. A slow machine gets more time for them.
const commitsPerStage = 20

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

// upgradeAll replaces the processes one by one. It gives them no warning,
// so each leaves transactions open that a process of the other version must finish.
func (w *world) upgradeAll(ctx context.Context) error {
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
	stage := w.duration / time.Duration(len(steps)+1)
	for _, step := range steps {
		if err := w.runStage(ctx, stage, marks); err != nil {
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
	return w.runStage(ctx, stage, marks)
}

// runStage lets one mix of versions work. It must commit transfers, and keep the servers' marks that were seen before.
func (w *world) runStage(ctx context.Context, length time.Duration, marks map[string]bool) error {
	before := w.record.count(committed)
	sleep(ctx, length)
	for end := time.Now().Add(w.settle); w.record.count(committed) < before+commitsPerStage; {
		if time.Now().After(end) || !sleep(ctx, 100*time.Millisecond) {
			return fmt.Errorf("fewer than %d transfers committed in one mix of versions", commitsPerStage)
		}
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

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

// upgradeStep leads from one mix of versions, or one leader, to the next.
type upgradeStep struct {
	kind string
	take func(context.Context) error
}

// replace returns the step that starts today's program in place of the release's.
func replace(kind string, p *process, program string) upgradeStep {
	return upgradeStep{kind, func(ctx context.Context) error {
		p.Kill()
		p.args[0] = program
		return p.Restart(ctx)
	}}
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
		steps = append(steps, replace(applicationUpgraded, &a.process, self))
	}
	at := 0
	if w.upgrade == clientsFirst {
		at = len(steps)
	}
	if w.replicated() {
		steps = w.stepsToCluster(steps, at)
	} else {
		steps = slices.Insert(steps, at, replace(coordinatorUpgraded, &w.coordinator.(*seataTC).process, w.seataTC))
	}

	marks := map[string]bool{}
	stage := w.duration / time.Duration(len(steps)+1)
	for _, step := range steps {
		if err := w.runStage(ctx, stage, marks); err != nil {
			return err
		}
		if err := step.take(ctx); err != nil {
			return fmt.Errorf("%s: %w", step.kind, err)
		}
		w.record.history.Print(step.kind)
		w.record.fault(step.kind)
	}
	return w.runStage(ctx, stage, marks)
}

// runStage lets one mix of versions work. It must commit transfers, and keep the servers' marks that were seen before.
func (w *world) runStage(ctx context.Context, length time.Duration, marks map[string]bool) error {
	before := w.record.count(committed)
	sleep(ctx, length)
	if err := w.awaitCommits(ctx, before+commitsPerStage); err != nil {
		return fmt.Errorf("in one mix of versions: %w", err)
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

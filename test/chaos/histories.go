package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/seatamysql/seatamysql/test/chaos/history"
)

// checkHistories sends requests straight to a cluster under its faults, and checks that the answers are linearizable.
func (w *world) checkHistories(ctx context.Context) (err error) {
	if err := w.startRecord(); err != nil {
		return err
	}
	w.replicas, err = w.startReplicas(ctx)
	if err != nil {
		return err
	}
	fmt.Printf("histories on %s: seed %d, %v, at most %g requests a second\n", w.replicas.name(), w.seed, w.duration, w.rate)
	recorder, err := history.NewRecorder(strings.Split(w.replicas.addrs(), ","))
	if err != nil {
		return err
	}
	defer recorder.Close()

	stop, sent := make(chan struct{}), make(chan error)
	go func() { sent <- recorder.Send(ctx, w.seed, w.rate, stop) }()
	err = w.injectFaults(ctx, nil, func() { close(stop) })
	if err := errors.Join(err, <-sent); err != nil {
		return err
	}
	if err := w.replicas.awaitReady(ctx); err != nil {
		return err
	}
	if err := recorder.ReadBack(ctx); err != nil {
		return err
	}
	undecided, err := w.judge(recorder)
	if err != nil {
		return err
	}

	r := w.record
	r.mu.Lock()
	defer r.mu.Unlock()
	printCounts(os.Stdout, "faults injected", r.faults)
	printCounts(os.Stdout, "operations", recorder.Counts())
	r.printViolations(os.Stdout)
	switch {
	case len(r.violations) > 0:
		return errViolations
	case undecided > 0:
		return fmt.Errorf("the checker ran out of time on %d histories, so the run proves nothing", undecided)
	}
	return errors.Join(recorder.Coverage(), r.missingFault(kindsOf(w.replicas.faults())))
}

// judge records the violations, and returns the number of histories on which the checker gave up.
func (w *world) judge(recorder *history.Recorder) (undecided int, err error) {
	for _, xid := range recorder.ReusedIDs() {
		w.record.violate(violation{"transaction id issued twice", xid})
	}
	histories := recorder.Histories()
	for i, h := range histories {
		switch h.Check(w.settle) {
		case history.Linearizable:
		case history.Undecided:
			undecided++
		case history.NotLinearizable:
			page := filepath.Join(w.dir, fmt.Sprintf("history%d.html", i))
			if err := h.Draw(page, w.settle); err != nil {
				return 0, err
			}
			w.record.violate(violation{"history is not linearizable", page})
		}
	}
	fmt.Printf("histories checked: %d\n", len(histories)-undecided)
	return undecided, nil
}

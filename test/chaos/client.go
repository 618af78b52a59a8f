package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"syscall"
	"time"
)

// client sends one application its share of the transfers, one at a time, until stop is closed.
func (w *world) client(ctx context.Context, number int, stop <-chan struct{}) {
	all := len(w.apps) * w.clients
	random := rand.New(rand.NewPCG(w.seed, uint64(number)+1))
	pace := time.Duration(float64(all) / w.rate * float64(time.Second))
	for id := int64(number + 1); !closed(stop) && ctx.Err() == nil; id += int64(all) {
		next := time.Now().Add(time.Duration(random.Int64N(2 * int64(pace))))
		if w.send(ctx, w.apps[number%len(w.apps)], newTransfer(random, w.options, id)) == notBegun {
			sleep(ctx, 100*time.Millisecond)
		}
		sleep(ctx, time.Until(next))
	}
}

func closed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

func (w *world) send(ctx context.Context, to *appProcess, t transfer) outcome {
	reply, err := call(ctx, w.http, to.addr+"/transfer", t)
	switch {
	case errors.Is(err, syscall.ECONNREFUSED):
		reply = answer{Outcome: notBegun, Error: err.Error()}
	case errors.Is(err, context.DeadlineExceeded):
		reply = answer{Outcome: unanswered, Error: err.Error()}
	case err != nil:
		reply = answer{Outcome: died, Error: err.Error()}
	case reply.Outcome == unknown && t.Local: // as with any driver: the coordinator has no part in it
		reply.Outcome = unconfirmed
	case reply.Outcome == unknown && w.promisesOutcomes():
		w.record.violate(violation{"caller did not learn the outcome", fmt.Sprintf("%+v", told{t, reply})})
	}
	w.record.transfer(t, reply)
	return reply.Outcome
}

// awaitCommits returns once so many transfers have committed in all.
func (w *world) awaitCommits(ctx context.Context, total int) error {
	for end := time.Now().Add(w.settle); w.record.count(committed) < total; {
		if !sleep(ctx, 10*time.Millisecond) {
			return ctx.Err()
		}
		if time.Now().After(end) {
			return fmt.Errorf("hardly a transfer committed in %v", w.settle)
		}
	}
	return nil
}

// sleep reports whether ctx is still alive.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

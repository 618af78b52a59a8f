package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/seatamysql/seatamysql/driver"
	"github.com/seatamysql/seatamysql/tm"
)

const (
	auditPause = 50 * time.Millisecond
	// auditFor bounds one sum, so that the auditor goes on to another application while one hangs.
	auditFor = 2 * time.Second
)

// sumOutcome is what came of one of the auditor's sums.
type sumOutcome string

const (
	sumRight     sumOutcome = "right"
	sumWrong     sumOutcome = "wrong"
	sumViewEnded sumOutcome = "failed: the view ended"
	sumRefused   sumOutcome = "refused, as after a local transfer or on a replica"
	sumFailed    sumOutcome = "failed in a fault"
)

// sumRequest asks for the money in one database.
type sumRequest struct{ Database int }

// audits reports whether the run has views: they need AT mode, our coordinator, and applications of this release.
func (o options) audits() bool { return o.mode == modeAT && !o.cluster && o.upgrade == "" }

// auditor has the applications in turn sum all the money in a view, until stop is closed.
func (w *world) auditor(ctx context.Context, stop <-chan struct{}) {
	for turn := 0; !closed(stop) && sleep(ctx, auditPause); turn++ {
		asked, cancel := context.WithTimeout(ctx, auditFor)
		reply, err := call(asked, w.http, w.apps[turn%len(w.apps)].addr+"/total", sumRequest{Database: turn % 2})
		cancel()
		switch {
		case err != nil:
			reply.Audit = sumFailed
		case reply.Outcome == unanswered:
			w.record.violate(violation{"the auditor got no answer", reply.Error})
			continue
		case reply.Error == "" && reply.Sum == accounts*openingBalance:
			reply.Audit = sumRight
		case reply.Error == "":
			reply.Audit = sumWrong
			w.record.violate(violation{"a view's sum is wrong", fmt.Sprint(reply.Sum)})
		}
		w.record.sum(reply)
	}
}

// total sums one database here, and has another application sum the other in the same view.
func (a *app) total(ctx context.Context, request sumRequest) (result answer) {
	err := tm.View(ctx, a.tc, func(ctx context.Context) error {
		result = a.sum(ctx, request)
		if result.Error != "" {
			return nil
		}
		here := result.Sum
		var err error
		result, err = call(ctx, a.peer, a.Peer+"/sum", sumRequest{Database: 1 - request.Database})
		result.Sum += here
		return err
	})
	if err != nil {
		return answer{Audit: sumFailed, Error: err.Error()}
	}
	return result
}

func (a *app) sum(ctx context.Context, request sumRequest) (result answer) {
	err := a.dbs[request.Database].QueryRowContext(ctx, "SELECT SUM(balance) FROM account").Scan(&result.Sum)
	switch {
	case err == nil:
		return result
	case errors.Is(err, tm.ErrViewEnded):
		return answer{Audit: sumViewEnded, Error: err.Error()}
	case errors.Is(err, driver.ErrUnsupported):
		return answer{Audit: sumRefused, Error: err.Error()}
	}
	return answer{Audit: sumFailed, Error: err.Error()}
}

package main

import (
	"context"
	"fmt"
	"sync"

	"github.com/seatamysql/seatamysql/examples/internal/stage"
	"github.com/seatamysql/seatamysql/saga"
)

// flightSteps call another company's system, which no fence could take back. So Undo must bear
// being called twice, and after a Do that did nothing or was cut short.
func flightSteps(a *airline) saga.Steps[trip] {
	reference := func(b saga.Branch) string { return fmt.Sprintf("%s/%d", b.XID, b.ID) }
	return saga.Steps[trip]{
		Do: func(ctx context.Context, b saga.Branch, t trip) error {
			return b.SetResult(ctx, a.issue(reference(b), t.City))
		},
		Undo: func(_ context.Context, b saga.Branch, _ trip) error {
			var ticket string
			found, err := b.Result(&ticket)
			if err != nil {
				return err
			}
			if !found { // the process may have died between issue and SetResult
				ticket, found = a.find(reference(b))
			}
			if found {
				a.refund(ticket)
			}
			return nil
		},
	}
}

// airline stands for a remote API that files each ticket under its customer's reference.
type airline struct {
	stage *stage.Stage

	mu       sync.Mutex
	tickets  map[string]string // by reference
	refunded map[string]bool
}

func newAirline(s *stage.Stage) *airline {
	return &airline{stage: s, tickets: map[string]string{}, refunded: map[string]bool{}}
}

func (a *airline) issue(reference, city string) (ticket string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	ticket = fmt.Sprintf("T%d", len(a.tickets)+1)
	a.tickets[reference] = ticket
	a.stage.Printf("airline: issued ticket %s to %s\n", ticket, city)
	return ticket
}

func (a *airline) find(reference string) (ticket string, found bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	ticket, found = a.tickets[reference]
	return ticket, found
}

func (a *airline) refund(ticket string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if !a.refunded[ticket] {
		a.refunded[ticket] = true
		a.stage.Printf("airline: refunded ticket %s\n", ticket)
	}
}

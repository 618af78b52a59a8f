package main

import (
	"context"

	"github.com/seatamysql/seatamysql/examples/internal/stage"
	"github.com/seatamysql/seatamysql/saga"
)

// roomSteps work in a database of our own, so they have a fence. Undo therefore takes effect once, only
// after a Do that committed, and with that Do's result.
func roomSteps(s *stage.Stage) saga.Steps[trip] {
	return saga.Steps[trip]{
		Do: func(ctx context.Context, b saga.Branch, t trip) error {
			inserted, err := b.Tx.ExecContext(ctx, "INSERT INTO room (guest, city, status) VALUES (?, ?, 'booked')", t.Traveller, t.City)
			if err != nil {
				return err
			}
			id, err := inserted.LastInsertId()
			if err != nil {
				return err
			}
			s.Printf("hotel: booked room %d\n", id)
			return b.SetResult(ctx, id)
		},
		Undo: func(ctx context.Context, b saga.Branch, _ trip) error {
			var id int64
			if _, err := b.Result(&id); err != nil {
				return err
			}
			s.Printf("hotel: cancelled room %d\n", id)
			_, err := b.Tx.ExecContext(ctx, "UPDATE room SET status = 'cancelled' WHERE id = ?", id)
			return err
		},
	}
}

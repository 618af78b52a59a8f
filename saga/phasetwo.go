package saga

import (
	"cmp"
	"context"

	"github.com/seatamysql/seatamysql/internal/action"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
)

// finish carries out phase two of a branch that the coordinator has delivered. Any error has it retried,
// even one in reading the branch: a process with other code may do better.
func (s *Step[P]) finish(ctx context.Context, delivered tclink.Branch, outcome action.State) error {
	s.core.Client.ForgetSteps(delivered.XID)
	r, err := decodeRecord(delivered.Data, s.core.Fenced())
	if err != nil {
		return s.core.Errorf("%w", err)
	}
	b := action.Branch{XID: delivered.XID, ID: cmp.Or(r.ID, delivered.ID)}
	if outcome == action.RolledBack {
		return s.undo(ctx, b, r)
	}
	// A commit only marks the fence row, so that it can be swept.
	return s.core.Finish(ctx, b, r.Origin, outcome, "the commit", func(action.Branch) error { return nil })
}

func (s *Step[P]) undo(ctx context.Context, b action.Branch, r record) error {
	params, err := s.params(ctx, r)
	if err != nil {
		return err
	}
	return s.core.Finish(ctx, b, r.Origin, action.RolledBack, "Undo", func(b action.Branch) error {
		return s.steps.Undo(ctx, newBranch(b, &result{core: s.core, record: r}), params)
	})
}

func (s *Step[P]) params(ctx context.Context, r record) (params P, err error) {
	err = s.core.Guard(ctx, "decoding them", func() error { return unmarshal(r.Params, &params) })
	if err != nil {
		return params, s.core.Errorf("the parameters: %w", err)
	}
	return params, nil
}

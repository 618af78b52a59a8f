package follow

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
)

// Strangers turns away the branches of other databases that have this one's resource id.
type Strangers struct {
	reported sync.Map // by server id
}

// Decline returns the error for a branch that has come to the wrong database. Since only an operator
// can cure the cause, it also logs that once for each server, even for a client without a logger.
func (s *Strangers) Decline(ctx context.Context, logger *slog.Logger, resource string, origin, here Origin) error {
	if _, again := s.reported.LoadOrStore(origin.Server, true); !again {
		if logger.Handler() == slog.DiscardHandler {
			logger = slog.Default()
		}
		logger.ErrorContext(ctx, "two databases have one resource id; give each its own seataResource",
			"resource", resource, "branch_ran_in", origin.String(), "this_is", here.String())
	}
	return fmt.Errorf("two databases have one resource id: the branch ran in %v, but its phase two came to %v, which has no record of it."+
		" It waits for a client of the first. If the second has replaced the first for good, resolve the branch with keep", origin, here)
}

package otelseata

import (
	"context"
	"errors"

	"github.com/seatamysql/seatamysql/internal/wire/tclink"
	"github.com/seatamysql/seatamysql/tm"
)

// errorKind gives the value of error.type. An error may match several kinds, so
// the one that most needs attention comes first.
func errorKind(err error) string {
	switch {
	case errors.Is(err, tm.ErrOutcomeUnknown):
		return "outcome_unknown"
	case errors.Is(err, tm.ErrRollbackFailed):
		return "rollback_failed"
	case errors.Is(err, tclink.ErrPermanent):
		return "stuck"
	case errors.Is(err, tclink.ErrConflict):
		return "lock_conflict"
	case errors.Is(err, tclink.ErrUnreachable):
		return "unreachable"
	case errors.Is(err, context.Canceled), errors.Is(err, context.DeadlineExceeded):
		return "context_ended"
	case errors.Is(err, tm.ErrRolledBack), errors.Is(err, tclink.ErrNotActive):
		return "rolled_back"
	}
	return "_OTHER"
}

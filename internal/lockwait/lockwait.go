// Package lockwait holds the policy for waiting on global locks.
package lockwait

import (
	"context"
	"time"
)

// Default is how long a statement or a commit waits unless the DSN or the context says otherwise.
const Default = 10 * time.Second

type (
	requiredKey struct{}
	timeoutKey  struct{}
)

// Require marks a context whose local transactions respect global locks.
func Require(ctx context.Context) context.Context { return context.WithValue(ctx, requiredKey{}, true) }

// Required reports whether Require has marked ctx.
func Required(ctx context.Context) bool { return ctx.Value(requiredKey{}) != nil }

// WithTimeout sets how long to wait.
func WithTimeout(ctx context.Context, d time.Duration) context.Context {
	return context.WithValue(ctx, timeoutKey{}, max(d, 0))
}

// Timeout returns the context's timeout, or the fallback.
func Timeout(ctx context.Context, fallback time.Duration) time.Duration {
	if d, ok := ctx.Value(timeoutKey{}).(time.Duration); ok {
		return d
	}
	return fallback
}

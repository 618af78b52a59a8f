// Package view carries the id of a view in a context. A view is one moment in the order of
// global commits, which the coordinator keeps readable for a while; see tm.View.
package view

import "context"

type key struct{}

// ID returns the id of the view in ctx, or 0 if there is none.
func ID(ctx context.Context) int64 {
	id, _ := ctx.Value(key{}).(int64)
	return id
}

// With returns a context in the view id. An id of 0 gives a context outside any.
func With(ctx context.Context, id int64) context.Context {
	return context.WithValue(ctx, key{}, id)
}

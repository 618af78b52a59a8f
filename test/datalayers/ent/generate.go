// Package ent is the client that ent generates from ./schema, less the packages that the tests do not use.
package ent

//go:generate go run -mod=mod entgo.io/ent/cmd/ent generate --feature sql/upsert,sql/execquery ./schema
//go:generate rm -r enttest hook runtime

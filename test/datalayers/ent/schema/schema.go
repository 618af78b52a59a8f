// Package schema describes the tests' table to ent. One entity with an edge to itself
// makes ent send all its kinds of statement, with the least generated code.
package schema

import (
	"entgo.io/ent"
	"entgo.io/ent/schema/edge"
	"entgo.io/ent/schema/field"
)

// Customer is a row of customers.
type Customer struct{ ent.Schema }

// Fields implements ent.Interface.
func (Customer) Fields() []ent.Field {
	return []ent.Field{field.String("email").Unique(), field.Int("balance")}
}

// Edges implements ent.Interface.
func (Customer) Edges() []ent.Edge { return []ent.Edge{edge.To("referrals", Customer.Type)} }

// Package reads tests that a committed read is never wrong. It draws schemas, global transactions and queries,
// and compares each answer with the plain driver's on a twin database that holds only what had committed.
//
//	go test -v ./test/reads -sequences 20000 -seed 1
//
// A seed decides one schema and its sequences. A failure prints the seed, and the statements that led to it.
package reads

import "math/rand/v2"

// dice is the one source of chance.
type dice struct{ *rand.Rand }

func newDice(seed, stream int) dice { return dice{rand.New(rand.NewPCG(uint64(seed), uint64(stream)))} }

func (d dice) oneIn(n int) bool { return d.IntN(n) == 0 }

func pick[T any](d dice, choices ...T) T { return choices[d.IntN(len(choices))] }

// Package workload describes what the benchmark's clients run, as data that also reaches a client in Java.
package workload

import (
	"strings"
	"time"

	"github.com/seatamysql/seatamysql/bench/internal/tpcc"
)

// The two databases, by index. TPC-C has its orders in the left, and its stock in the right.
const (
	Left = iota
	Right
)

// DatabaseNames returns them by index.
func DatabaseNames() [2]string { return [2]string{"bench_left", "bench_right"} }

// Workload is either TPC-C, or a list of branches. For the latter each transaction draws two keys, A and B, from 1 to Keys.
type Workload struct {
	Name      string   `json:"name"`
	TPCC      *TPCC    `json:"tpcc"`
	Keys      int      `json:"keys"`
	Rollbacks int      `json:"rollbacks"` // in a hundred; they come after all branches have run
	Branches  []Branch `json:"branches"`
	// Pause stands for a call to a slow service, after the first branch. Only Go's clients have it, and Pool.
	Pause time.Duration `json:"pause"`
	// Pool limits the connections to each database, unless it is zero.
	Pool     int `json:"pool"`
	balances []balance
}

// TPCC is some or all of TPC-C's transactions.
type TPCC struct {
	Size       tpcc.Size         `json:"size"`
	Mix        tpcc.Mix          `json:"mix"`
	Statements map[string]string `json:"statements"`
}

// Branch is one autocommit statement, or several in a local transaction.
type Branch struct {
	Database   int         `json:"database"`
	Statements []Statement `json:"statements"`
}

// Statement is SQL whose arguments come from a Draw.
type Statement struct {
	SQL string `json:"sql"`
	// Args has a letter for each marker: A or B for a key, + for 1 and - for -1.
	Args string `json:"args"`
	Read bool   `json:"read"`
	// Before and After are the floor's images. Their markers, if any, take the last argument.
	Before string `json:"before"`
	After  string `json:"after"`
}

// Draw is the keys of one transaction, and whether it is to roll back.
type Draw struct {
	A, B     int64
	RollBack bool
}

// Values returns the statement's arguments.
func (s Statement) Values(d Draw) []any {
	args := make([]any, len(s.Args))
	for i, letter := range s.Args {
		switch letter {
		case 'A':
			args[i] = d.A
		case 'B':
			args[i] = d.B
		case '+':
			args[i] = int64(1)
		default:
			args[i] = int64(-1)
		}
	}
	return args
}

// Reversed returns the UPDATE that compensates for s.
func (s Statement) Reversed() Statement {
	s.Args = strings.NewReplacer("+", "-", "-", "+").Replace(s.Args)
	return s
}

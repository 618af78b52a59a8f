// Package history records what clients of a cluster ask and are told, and checks with porcupine that one
// coordinator, taking each request at some moment between its call and its reply, could have said the same.
//
// The search is exponential in the requests that overlap. So a run makes many small histories, each with
// keys and transactions of its own. A system is linearizable if each such part is.
package history

import (
	"fmt"
	"math"
	"time"

	"github.com/anishathalye/porcupine"
)

// never is when an operation without a reply returns.
const never = math.MaxInt64

// History is the operations on a few keys, and on the transactions that want them.
type History []porcupine.Operation

// Verdict is the checker's answer.
type Verdict = porcupine.CheckResult

// The verdicts.
const (
	Linearizable    = porcupine.Ok
	NotLinearizable = porcupine.Illegal
	Undecided       = porcupine.Unknown // the time ran out
)

func model() porcupine.Model {
	return porcupine.Model{
		Init: func() any { return state{} },
		Step: func(before, input, output any) (bool, any) {
			s := before.(state)
			legal := s.step(input.(request), output.(reply))
			return legal, s
		},
		DescribeOperation: func(input, output any) string { return fmt.Sprintf("%v: %v", input, output) },
		DescribeState:     func(s any) string { return fmt.Sprintf("%+v", s) },
	}
}

// steps returns h with an operation for each of the model's steps.
func (h History) steps() (steps History) {
	for _, operation := range h {
		steps = append(steps, operation)
		if r := operation.Input.(request); takesTwoSteps(r, operation.Output.(reply)) {
			operation.Input = request{verb: status, transaction: r.transaction}
			steps = append(steps, operation)
		}
	}
	return steps
}

// Check searches for an order of the operations that the model allows.
func (h History) Check(limit time.Duration) Verdict {
	return porcupine.CheckOperationsTimeout(model(), h.steps(), limit)
}

// Draw writes a web page that shows the operations, and how far they can be put in order.
func (h History) Draw(path string, limit time.Duration) error {
	_, info := porcupine.CheckOperationsVerbose(model(), h.steps(), limit)
	return porcupine.VisualizePath(model(), info, path)
}

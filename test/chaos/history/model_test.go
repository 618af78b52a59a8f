package history

import (
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
	"github.com/stretchr/testify/require"
)

const a, b keySet = 1, 2

// call is an operation that ends before the next begins, unless it has no reply or overlaps.
type call struct {
	request
	reply
	overlaps int // how many of the next calls
}

func op(v verb, transaction int, keys keySet, got reply) call {
	return call{request: request{v, transaction, keys}, reply: got}
}

func (c call) during(next int) call {
	c.overlaps = next
	return c
}

func historyOf(calls ...call) (h History) {
	for i, c := range calls {
		returned := int64(2*(i+c.overlaps) + 1)
		if c.reply == noReply {
			returned = never
		}
		h = append(h, porcupine.Operation{Input: c.request, Call: int64(2 * i), Output: c.reply, Return: returned})
	}
	return h
}

func TestModelAllows(t *testing.T) {
	held := op(register, 1, a, granted)
	for name, calls := range map[string][]call{
		"a lock passes on after a commit": {held, op(register, 2, a, conflict), op(commit, 1, 0, committed), op(register, 2, a, granted)},
		"a holder asks again":             {held, op(register, 1, a|b, granted), op(check, 0, b, conflict)},
		"a refusal takes no key":          {held, op(register, 2, a|b, conflict), op(check, 0, b, free)},
		"a grant overlaps the commit":     {held, op(register, 2, a, granted).during(1), op(commit, 1, 0, committed)},
		"the first decision stands":       {held, op(commit, 1, 0, committed), op(rollback, 1, 0, committed), op(commitBranch, 1, a, done)},
		"a lock goes some time after the undo": {
			held, op(rollback, 1, 0, rollingBack), op(undoBranch, 1, a, done), op(check, 0, a, conflict),
			op(check, 0, a, free), op(status, 1, 0, rolledBack), op(undoBranch, 1, a, done),
		},
		"a rollback waits for its undo":          {held, op(rollback, 1, 0, rolledBack).during(2), op(status, 1, 0, rollingBack), op(undoBranch, 1, a, done)},
		"a transaction without a branch is lost": {op(status, 1, 0, begun), op(status, 1, 0, unheardOf), op(commit, 1, 0, rolledBack)},
		"a commit finds it lost":                 {op(commit, 1, 0, rolledBack), op(register, 1, a, notActive)},
		"an unanswered grant comes late":         {op(register, 1, a, noReply), op(check, 0, a, free), op(check, 0, a, conflict)},
		"an unanswered commit never comes":       {held, op(commit, 1, 0, noReply), op(rollback, 1, 0, rollingBack)},
	} {
		require.Equal(t, Linearizable, historyOf(calls...).Check(time.Minute), name)
	}
}

func TestModelRejects(t *testing.T) {
	held := op(register, 1, a, granted)
	undoing := op(rollback, 1, 0, rollingBack)
	undone := op(undoBranch, 1, a, done)
	for name, calls := range map[string][]call{
		"two holders":                        {held, op(register, 2, a|b, granted)},
		"two holders at the same moment":     {held.during(1), op(register, 2, a, granted)},
		"a lost lock":                        {held, op(check, 0, a, free)},
		"a lost branch":                      {held, op(register, 1, b, notActive)},
		"a lost transaction":                 {held, op(status, 1, 0, unheardOf)},
		"a rollback that nobody asked for":   {held, op(commit, 1, 0, rolledBack)},
		"a commit that nobody asked for":     {held, op(status, 1, 0, committed)},
		"a conflict without a holder":        {op(register, 1, a, conflict)},
		"a conflict with itself":             {held, op(register, 1, a, conflict)},
		"a stale conflict":                   {held, op(commit, 1, 0, committed), op(check, 0, a, conflict)},
		"a stale status":                     {held, op(commit, 1, 0, committed), op(status, 1, 0, begun)},
		"a forgotten empty commit":           {op(commit, 1, 0, committed), op(status, 1, 0, unheardOf)},
		"a forgotten rollback":               {held, undoing, undone, op(status, 1, 0, unheardOf)},
		"two decisions":                      {held, op(commit, 1, 0, committed).during(1), undoing},
		"a commit that decides nothing":      {held, op(commit, 1, 0, begun)},
		"a branch after the decision":        {held, op(commit, 1, 0, committed), op(register, 1, b, granted)},
		"a lost transaction comes back":      {op(register, 1, a, notActive), held},
		"a lock freed before the undo":       {held, undoing, op(register, 2, a, granted), undone},
		"a lock freed by another key's undo": {held, op(register, 1, b, granted), undoing, undone, op(check, 0, b, free)},
		"a rollback ends before the undo":    {held, op(rollback, 1, 0, rolledBack), undone},
		"a lock outlives its rollback":       {held, undoing, undone, op(status, 1, 0, rolledBack), op(check, 0, a, conflict)},
		"a freed lock comes back":            {held, undoing, undone, op(check, 0, a, free), op(check, 0, a, conflict)},
		"an undo before the decision":        {held, undone, undoing},
		"an undo of a commit":                {held, op(commit, 1, 0, committed), undone},
		"a commit of a rolled-back branch":   {held, undoing, op(commitBranch, 1, a, done)},
		"an unanswered grant comes and goes": {op(register, 1, a, noReply), op(check, 0, a, conflict), op(check, 0, a, free)},
		"an unanswered commit is taken back": {held, op(commit, 1, 0, noReply), op(status, 1, 0, committed), op(status, 1, 0, begun)},
		"an unanswered commit comes early":   {held, op(status, 1, 0, committed), op(commit, 1, 0, noReply)},
		"a status that the model lacks":      {held, op(status, 1, 0, "TimeoutRollbacked")},
	} {
		require.Equal(t, NotLinearizable, historyOf(calls...).Check(time.Minute), name)
	}
}

func TestASearchThatRunsOutOfTimeIsUndecided(t *testing.T) {
	var calls []call
	for range 64 { // each subset of these must be tried
		calls = append(calls, op(register, 1, a, noReply))
	}
	calls = append(calls, op(check, 0, b, conflict))
	require.Equal(t, Undecided, historyOf(calls...).Check(time.Millisecond))
}

package history

import "fmt"

// The size of one history.
const (
	keyCount        = 3
	maxTransactions = 16
)

// keySet has a bit for each key.
type keySet uint8

func (k keySet) has(key int) bool { return k&(1<<key) != 0 }

type verb string

// What clients ask, and then what the coordinator asks of a branch in phase two.
const (
	register verb = "register"
	check    verb = "check"
	commit   verb = "commit"
	rollback verb = "rollback"
	status   verb = "status"

	commitBranch verb = "commit branch"
	undoBranch   verb = "undo branch"
)

// request is an operation's input. Transactions count from 1; a check has none.
type request struct {
	verb        verb
	transaction int
	keys        keySet
}

func (r request) String() string {
	switch r.verb {
	case check:
		return fmt.Sprintf("%s %03b", r.verb, r.keys)
	case commit, rollback, status:
		return fmt.Sprintf("%s T%d", r.verb, r.transaction)
	}
	return fmt.Sprintf("%s T%d %03b", r.verb, r.transaction, r.keys)
}

// reply is an operation's output.
type reply string

const (
	noReply reply = "no reply" // it may take effect at any later time, or never
	done    reply = "done"     // by a branch

	granted   reply = "granted"
	free      reply = "free"
	conflict  reply = "conflict"
	notActive reply = "not active"

	begun       reply = "begun"
	committed   reply = "committed"
	rollingBack reply = "rolling back"
	rolledBack  reply = "rolled back"
	unheardOf   reply = "unheard of"
)

type phase uint8

const (
	phaseOpen phase = iota
	phaseCommitted
	phaseRollingBack
	phaseRolledBack
)

type transaction struct {
	phase     phase
	hasBranch bool
}

type lock struct {
	holder int  // 0 if it is free
	undone bool // its holder has rolled back a branch with this key
}

// state is a single coordinator that never fails, with the two liberties that the real one takes:
//
//   - A transaction without a branch is not stored, so a change of leader may roll it back.
//   - A rollback frees a lock some time after the branch was undone.
//
// No request marks these moments, so the model takes each step when a reply first depends on it.
// Neither can be reversed, and so the latest moment allows every history that an earlier one would.
type state struct {
	transactions [maxTransactions + 1]transaction
	locks        [keyCount]lock
}

// step reports whether the coordinator can give this reply now, and changes s as that would.
func (s *state) step(r request, got reply) bool {
	t := &s.transactions[r.transaction]
	switch r.verb {
	case register:
		return s.register(r, got)
	case check:
		return got == conflict && s.heldByOthers(r) || got == free && s.vacate(r)
	case commit, rollback:
		lost := t.mayBeLost() && (got == rolledBack || got == unheardOf)
		if t.phase == phaseOpen && !lost {
			s.decide(r)
		}
		if takesTwoSteps(r, got) && t.phase == phaseRollingBack {
			return true
		}
		return got == noReply || s.hasStatus(r.transaction, got)
	case status:
		return s.hasStatus(r.transaction, got)
	case commitBranch:
		return t.hasBranch && t.phase == phaseCommitted
	case undoBranch:
		for key := range s.locks {
			if r.keys.has(key) && s.locks[key].holder == r.transaction {
				s.locks[key].undone = true
			}
		}
		return t.hasBranch && t.isRollback()
	}
	return false
}

// takesTwoSteps reports whether a reply waited for phase two. The request then stands for the decision
// alone, and a status query over the same time stands for the end of the rollback.
func takesTwoSteps(r request, got reply) bool { return r.verb == rollback && got == rolledBack }

func (t transaction) mayBeLost() bool { return t.phase == phaseOpen && !t.hasBranch }
func (t transaction) isRollback() bool {
	return t.phase == phaseRollingBack || t.phase == phaseRolledBack
}

func (s *state) register(r request, got reply) bool {
	t := &s.transactions[r.transaction]
	switch got {
	case granted:
		return s.grant(r)
	case noReply: // one that never took effect is placed at the history's end
		s.grant(r)
		return true
	case conflict:
		return t.phase == phaseOpen && s.heldByOthers(r)
	case notActive:
		if t.mayBeLost() {
			t.phase = phaseRolledBack
		}
		return t.phase != phaseOpen
	}
	return false
}

// grant gives a transaction all of the keys, or changes nothing.
func (s *state) grant(r request) bool {
	t := &s.transactions[r.transaction]
	if t.phase != phaseOpen || !s.vacate(r) {
		return false
	}
	t.hasBranch = true
	for key := range s.locks {
		if r.keys.has(key) {
			s.locks[key] = lock{holder: r.transaction}
		}
	}
	return true
}

// blocks reports whether r asks for a key that another transaction holds.
func (s *state) blocks(r request, key int) bool {
	holder := s.locks[key].holder
	return r.keys.has(key) && holder != 0 && holder != r.transaction
}

func (s *state) heldByOthers(r request) bool {
	for key := range s.locks {
		if s.blocks(r, key) {
			return true
		}
	}
	return false
}

// vacate frees the locks that stand in r's way, if all of them have been undone. Otherwise it changes nothing.
func (s *state) vacate(r request) bool {
	locks := s.locks
	for key := range locks {
		if !s.blocks(r, key) {
			continue
		}
		if !locks[key].undone {
			return false
		}
		locks[key] = lock{}
	}
	s.locks = locks
	return true
}

func (s *state) decide(r request) {
	if r.verb == rollback {
		s.transactions[r.transaction].phase = phaseRollingBack
		return
	}
	s.transactions[r.transaction].phase = phaseCommitted
	s.release(r.transaction)
}

// release frees a transaction's locks, and reports whether all had been undone.
func (s *state) release(holder int) (undone bool) {
	undone = true
	for key, l := range s.locks {
		if l.holder == holder {
			undone = undone && l.undone
			s.locks[key] = lock{}
		}
	}
	return undone
}

func (s *state) hasStatus(number int, got reply) bool {
	t := &s.transactions[number]
	switch got {
	case begun:
		return t.phase == phaseOpen
	case committed:
		return t.phase == phaseCommitted
	case rollingBack:
		return t.phase == phaseRollingBack
	case rolledBack, unheardOf:
		possible := t.mayBeLost() || t.isRollback()
		t.phase = phaseRolledBack
		return possible && s.release(number) && (got == rolledBack || !t.hasBranch)
	}
	return false
}

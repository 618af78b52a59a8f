package exactness

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/seatamysql/seatamysql/tctest"
)

// maxAttempts bounds the search for a smaller reproduction. Each attempt makes new databases.
const maxAttempts = 120

// scope ends what a test's helpers start sooner than the test does.
type scope struct {
	testing.TB
	cleanups []func()
}

func (s *scope) Cleanup(cleanup func()) { s.cleanups = append(s.cleanups, cleanup) }

func (s *scope) close() {
	for _, cleanup := range slices.Backward(s.cleanups) {
		cleanup()
	}
}

// playAll plays rounds on new twins until one gives an error. It returns how many it has begun.
func (w *world) playAll(t testing.TB, tc *tctest.Coordinator, rounds []round, count *tally) (begun int, err error) {
	own := &scope{TB: t}
	defer own.close()
	a, err := newArena(own, tc, w)
	for err == nil && begun < len(rounds) {
		err = a.play(rounds[begun], count)
		begun++
	}
	return begun, err
}

// shrinker looks for fewer and simpler rounds that end in the same kind of fault.
type shrinker struct {
	t        testing.TB
	tc       *tctest.Coordinator
	world    *world
	rounds   []round
	fault    *fault
	attempts int
}

// try keeps the rounds if they show the fault.
func (s *shrinker) try(rounds []round) bool {
	if s.attempts == maxAttempts {
		return false
	}
	s.attempts++
	begun, err := s.world.playAll(s.t, s.tc, rounds, new(tally))
	found, ok := errors.AsType[*fault](err)
	if !ok || found.kind != s.fault.kind {
		return false
	}
	s.rounds = rounds[:begun]
	s.fault = found
	return true
}

func (s *shrinker) shrink() {
	// The last round is mostly enough. Earlier ones matter by their DDL, or by what the driver has cached.
	if !s.try(s.rounds[len(s.rounds)-1:]) {
		for size := len(s.rounds) / 2; size > 0; size /= 2 {
			for start := 0; start+size < len(s.rounds); {
				if !s.try(slices.Delete(slices.Clone(s.rounds), start, start+size)) {
					start += size
				}
			}
		}
	}
	for i := len(s.rounds) - 1; i >= 0; i-- {
		for next := 0; i < len(s.rounds) && next < len(s.rounds[i].simpler()); {
			rounds := slices.Clone(s.rounds)
			rounds[i] = rounds[i].simpler()[next]
			if !s.try(rounds) {
				next++
			}
		}
	}
}

// transcript spells out all that it takes to play the rounds by hand.
func (w *world) transcript(rounds []round) string {
	var text strings.Builder
	section := func(title string, statements []string) {
		if len(statements) > 0 {
			fmt.Fprintf(&text, "-- %s\n%s;\n", title, strings.Join(statements, ";\n"))
		}
	}
	spell := func(steps []step) (lines []string) {
		for _, st := range steps {
			lines = append(lines, st.String())
		}
		return lines
	}
	section("tables", slices.Concat(w.tables[0].create, w.tables[1].create))
	section("the account's grants", w.grants)
	section("each session, with the DSN parameters ?"+strings.TrimPrefix(w.params, "&"), w.settings())
	for _, r := range rounds {
		section(fmt.Sprintf("the rows, with foreign_key_checks=%t; new ids begin above %d", !w.orphans, r.floor), r.rows)
		section("DDL", r.before.statements)
		section(fmt.Sprintf("a global transaction: in a Tx %t, prepared %t, commits %t", r.tx, r.prepare, r.commit), spell(r.steps))
		section("DDL before its rollback", r.between.statements)
		if r.rival != nil {
			section(fmt.Sprintf("a rival: commits %t, ends first %t", r.rival.commit, r.rival.endsFirst), spell(r.rival.steps))
		}
	}
	return text.String()
}

package exactness

import (
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/seatamysql/seatamysql/driver"
)

// What a tally counts, beside refusals by their cause.
const (
	played        = "sequences"
	compared      = "sequences compared with the twin"
	moreIDs       = "sequences that differ from the twin only by using up more ids"
	statements    = "statements"
	rejected      = "statements rejected by the server"
	refused       = "statements refused"
	altered       = "rollbacks after DDL"
	stopped       = "rollbacks stopped for an operator after DDL that the old rows may not fit"
	rivalsPassed  = "statements of rivals that ran"
	rivalsBlocked = "statements of rivals that met a global lock"
	worlds        = "worlds"
	worldsCut     = "worlds cut short"
	purged        = "worlds cut short by a fault in MariaDB's purge"
)

// tally counts what became of the drawn statements.
type tally struct {
	mu     sync.Mutex
	counts map[string]int
}

func (c *tally) add(what string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.counts == nil {
		c.counts = map[string]int{}
	}
	c.counts[what]++
}

func (c *tally) String() string {
	var text strings.Builder
	for _, what := range slices.Sorted(maps.Keys(c.counts)) {
		fmt.Fprintf(&text, "\n%8d %s", c.counts[what], what)
	}
	return text.String()
}

// addSequence counts a round's steps, and returns a fault for a refusal that nothing in the world justifies.
func (c *tally) addSequence(w *world, r round, got outcome) error {
	c.add(played)
	for i, err := range got.errs {
		c.add(statements)
		if !errors.Is(err, driver.ErrUnsupported) {
			if err != nil {
				c.add(rejected)
			}
			continue
		}
		cause, justified := w.causeOf(r.steps[i], err)
		if !justified {
			return faultf("needless refusal", "of step %d: %v", i+1, err)
		}
		c.add(refused)
		c.add(refused + ": " + cause)
	}
	return nil
}

// causeOf names the feature of the world that justifies a refusal.
func (w *world) causeOf(st step, refusal error) (cause string, justified bool) {
	for _, c := range []struct {
		name    string
		applies bool
		words   string
	}{
		{"only gap locks could keep other sessions' rows out", w.readCommitted, `REPEATABLE READ`},
		{"the account could not undo it", w.narrowGrants, `GRANT`},
		{"a cascade between unlike columns", w.unlikeKeys, `foreign key`},
		{"a computed value depends on the session", w.sessionBound, `time zone|SQL mode|sql_mode`},
	} {
		if c.applies && regexp.MustCompile(c.words).MatchString(refusal.Error()) {
			return c.name, true
		}
	}
	return "", false
}

package exactness

import (
	"errors"
	"flag"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
	"github.com/seatamysql/seatamysql/tctest"
)

const (
	defaultSequences = 800
	// largeRun is how many sequences it takes to judge rates. One world's refusals would decide a smaller run.
	largeRun = 5000
	// explorers is how many worlds are played at a time. Each often waits for a commit to be synced.
	explorers = 4
)

var (
	sequences = flag.Int("sequences", defaultSequences, "how many statement sequences TestSequences draws")
	firstSeed = flag.Int("seed", 1, "the seed of the first world; each later one has the next")
	shrinks   = flag.Int("shrink", 3, "how many faults TestSequences reduces to a small reproduction")
)

// TestSequences draws worlds of two tables, an account and a session's settings, and plays rounds in each.
// A round is a global transaction of a few statements. Their results and the rows that they leave must
// be the plain driver's on a twin database, and the rollback must restore every bit.
func TestSequences(t *testing.T) {
	e := &exploration{tc: tctest.Start(t), version: mysqltest.New(t).Version()}
	start := time.Now()
	var lastSeed, claimed atomic.Int64
	lastSeed.Store(int64(*firstSeed - 1))
	var group sync.WaitGroup
	for range explorers {
		group.Go(func() {
			for claimed.Add(roundsPerWorld)-roundsPerWorld < int64(*sequences) {
				seed := int(lastSeed.Add(1))
				t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
					claimed.Add(-int64(e.explore(t, seed)))
				})
			}
			claimed.Add(-roundsPerWorld)
		})
	}
	group.Wait()

	counts := e.total.counts
	t.Logf("%.0f sequences a second%v", float64(counts[played])/time.Since(start).Seconds(), &e.total)
	if counts[played] >= largeRun {
		assert.Less(t, counts[refused], counts[statements]*3/100, "refusals must be rare")
		assert.Less(t, counts[moreIDs], counts[played]/20, "statements must seldom run twice")
		assert.Less(t, counts[worldsCut], counts[worlds]/3, "too many worlds are cut short")
	}
	if counts[played] >= defaultSequences {
		assert.Less(t, counts[rejected], counts[statements]/2, "too few of the drawn statements run")
		assert.Greater(t, counts[compared], counts[played]/2, "too few sequences are compared")
		assert.Positive(t, min(counts[rivalsBlocked], counts[rivalsPassed], counts[altered]), "rivals and DDL must occur")
	}
}

// exploration is what the worlds of one run share.
type exploration struct {
	tc      *tctest.Coordinator
	version mysqltest.Version
	total   tally
	faults  atomic.Int64
}

// explore plays a seed's world. It returns how many of its rounds other worlds must make up for.
func (e *exploration) explore(t *testing.T, seed int) (unplayed int) {
	d := newDice(seed)
	w := drawWorld(d, e.version)
	rounds := w.drawRounds(d)
	e.total.add(worlds)
	begun, err := w.playAll(t, e.tc, rounds, &e.total)
	if errors.Is(err, errUnplayable) {
		t.Log(err)
		e.total.add(worldsCut)
		return len(rounds) - begun
	}
	if found, ok := errors.AsType[*fault](err); ok {
		e.total.add("FAULTS: " + found.kind)
		s := &shrinker{t: t, tc: e.tc, world: w, rounds: rounds[:begun], fault: found}
		transcript := ""
		if e.faults.Add(1) <= int64(*shrinks) {
			s.shrink()
			transcript = w.transcript(s.rounds)
		}
		t.Errorf("%v\n%sTo see it again, on this version of the server: go test ./test/exactness -run Sequences -sequences 1 -seed %d",
			s.fault, transcript, seed)
	}
	return 0
}

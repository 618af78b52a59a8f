package reads

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/seatamysql/seatamysql/driver"
	"github.com/seatamysql/seatamysql/lock"
)

// What is counted.
const (
	sequencesRun = "sequences"
	readsRun     = "reads"
	hidChanges   = "answered alike, where a plain read differs"
	failedAlike  = "failed alike on the server"
	unanswered   = "waited or failed"
	spoilt       = "failed on an index that MariaDB has marked as corrupt"
	planDecided  = "answered as the twin does under another plan"
	plansMixed   = "answered otherwise than the twin, whose plans disagree"
)

// causeOf returns the cause in docs/reads.md for which a read would have waited, or has failed. It is empty for any other error.
func causeOf(err error) string {
	if !errors.Is(err, lock.ErrConflict) && !errors.Is(err, driver.ErrUnsupported) {
		return ""
	}
	for phrase, cause := range map[string]string{
		"is invisible":                    "an invisible column beside *",
		"is an ENUM or a SET":             "the number of an ENUM or SET",
		"is a BIT":                        "a BIT in a group",
		"is a FLOAT or a DOUBLE":          "a FLOAT or DOUBLE as text",
		"is ZEROFILL":                     "ZEROFILL",
		"which is virtual":                "a generated column that the undo record lacks",
		"MariaDB nests":                   "MariaDB's JSON inside JSON_OBJECT",
		"cannot be written as a constant": "an old value cannot be a constant",
	} {
		if strings.Contains(err.Error(), phrase) {
			return cause
		}
	}
	return ""
}

// census counts how the reads ended, so that the test cannot pass by refusing them or by hiding nothing.
type census struct {
	mutex  sync.Mutex
	counts map[string]int
}

func (c *census) count(outcomes ...string) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	for _, outcome := range outcomes {
		c.counts[outcome]++
	}
}

func (c *census) share(outcome string) float64 {
	return float64(c.counts[outcome]) / float64(max(c.counts[readsRun], 1))
}

func (c *census) report(t *testing.T) {
	var report strings.Builder
	for _, outcome := range slices.Sorted(maps.Keys(c.counts)) {
		if outcome != sequencesRun && outcome != readsRun {
			fmt.Fprintf(&report, "\n%7d %5.1f%%  %s", c.counts[outcome], 100*c.share(outcome), outcome)
		}
	}
	t.Logf("%d sequences, %d reads:%s", c.counts[sequencesRun], c.counts[readsRun], &report)
	if c.counts[sequencesRun] < defaultSequences { // The shares of a few schemas say little.
		return
	}
	assert.Less(t, c.share(unanswered), 0.12, unanswered)
	assert.Less(t, c.share(failedAlike), 0.05, failedAlike)
	assert.Less(t, c.share(planDecided)+c.share(plansMixed), 0.005, "the twin contradicts itself")
	assert.Less(t, c.share(spoilt), 0.02, spoilt)
	assert.Greater(t, c.share(hidChanges), 0.15, hidChanges)
}

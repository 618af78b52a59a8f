package main

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/bench/internal/workload"
)

func TestHeadlineComparesWithinRoundsAndMarksDisagreement(t *testing.T) {
	rounds := func(done ...int) (samples []sample) {
		for _, n := range done {
			samples = append(samples, sample{Done: n, Elapsed: time.Second})
		}
		return samples
	}
	r := result{
		heat{Workload: workload.Bulk(), Clients: 1, Contenders: []contender{handXA, at, release}},
		map[contender][]sample{handXA: rounds(100, 400, 200), at: rounds(70, 200, 120), release: rounds(70, 210, 115)},
	}
	require.Equal(t, `| Workload | Load | AT, a second | ÷ XA by hand | ÷ first release |
|---|---|--:|--:|--:|
| bulk | 1 client | 120 | 0.60 (0.50–0.70) † | 1.00 (0.95–1.04) |

`, headline([]result{r}))
}

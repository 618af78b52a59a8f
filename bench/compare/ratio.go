package main

import (
	"fmt"
	"slices"
)

// spread is the median of the rounds, with the lowest and the highest.
type spread struct{ median, low, high float64 }

func spreadOf(values []float64) spread {
	slices.Sort(values)
	n := len(values)
	return spread{(values[(n-1)/2] + values[n/2]) / 2, values[0], values[n-1]}
}

// agrees reports whether every round is within a tenth of the median.
func (s spread) agrees() bool { return s.low >= 0.9*s.median && s.high <= 1.1*s.median }

const disagreement = "†"

func (s spread) String() string {
	text := fmt.Sprintf("%.2f (%.2f–%.2f)", s.median, s.low, s.high)
	if !s.agrees() {
		text += " " + disagreement
	}
	return text
}

func (r result) over(c contender, value func(sample) float64) spread {
	var values []float64
	for _, s := range r.Samples[c] {
		values = append(values, value(s))
	}
	return spreadOf(values)
}

// ratio compares throughputs within each round.
func (r result) ratio(c, to contender) spread {
	var values []float64
	for round, s := range r.Samples[c] {
		values = append(values, s.rate()/r.Samples[to][round].rate())
	}
	return spreadOf(values)
}

func (r result) has(c contender) bool { return r.Samples[c] != nil }

// total adds up a contender's rounds, and keeps the slowest transaction of all.
func (r result) total(c contender) (sum sample) {
	for _, s := range r.Samples[c] {
		sum.Add(s.Setbacks)
		sum.Ran += s.Ran
		sum.Done += s.Done
		sum.Slowest = max(sum.Slowest, s.Slowest)
		sum.Used.addChange(usage{}, s.Used)
	}
	return sum
}

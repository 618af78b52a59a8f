package main

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/seatamysql/seatamysql/bench/internal/tpcc"
	"github.com/seatamysql/seatamysql/bench/internal/workload"
)

// heat is a workload under one load, which some contenders run in turn. The first is the reference of the ratios.
type heat struct {
	Workload   *workload.Workload
	Clients    int
	Delayed    bool // by relays
	Contenders []contender
}

func (h heat) load() string {
	load := fmt.Sprintf("%d client", h.Clients)
	if h.Workload.TPCC != nil {
		load = fmt.Sprintf("%d terminal", h.Clients)
	}
	if h.Clients > 1 {
		load += "s"
	}
	if h.Delayed {
		load += ", 1 ms a hop"
	}
	return load
}

func (h heat) network() string {
	if h.Delayed {
		return "delayed"
	}
	return "direct"
}

// measuresOverhead tells the heat that compares this driver with the plain one, outside a global transaction.
func (h heat) measuresOverhead() bool { return slices.Contains(h.Contenders, outside) }

// headlinePlan returns the rows that the docs quote.
func headlinePlan(size tpcc.Size) []heat {
	transfer, mixed := workload.Transfer(), workload.Mixed(size)
	return []heat{
		{transfer, 1, false, []contender{handXA, at, release, java}},
		{transfer, 16, false, []contender{handXA, at, release, java}},
		{transfer, 16, false, []contender{plain, outside}},
		{transfer, 1, true, []contender{handXA, at, release}},
		{transfer, 16, true, []contender{handXA, at, release}},
		{workload.SlowCall(), 64, false, []contender{handXA, at, release, xaMode}},
		{mixed, 8, false, []contender{plain, at, release, xaMode, java}},
		{mixed, 32, false, []contender{plain, at, release, xaMode, java}},
	}
}

// fullPlan returns every heat.
func fullPlan(size tpcc.Size) (heats []heat) {
	add := func(w *workload.Workload, delayed bool, loads []int, contenders ...contender) {
		for _, clients := range loads {
			heats = append(heats, heat{w, clients, delayed, contenders})
		}
	}
	onBothNetworks := func(w *workload.Workload, loads []int, contenders ...contender) {
		add(w, false, loads, contenders...)
		add(w, true, loads, contenders...)
	}
	loads := []int{1, 16, 64}
	oneBranch := []contender{atFloor, plain, handXA, at, release, atApache, java, xaMode}
	twoBranches := slices.Concat(oneBranch, []contender{tccMode})
	shops := []contender{plain, at, release, xaMode, java}

	transfer := workload.Transfer()
	add(transfer, false, loads, slices.Concat(twoBranches, []contender{atTCP, atCluster})...)
	add(transfer, false, loads, plain, outside)
	add(transfer, true, loads, twoBranches...)
	add(workload.SlowCall(), false, []int{64}, plain, handXA, at, release, xaMode)
	add(workload.Mixed(size), false, []int{8, 32}, shops...)
	onBothNetworks(workload.Only(tpcc.NewOrder, size), []int{1}, shops...)
	onBothNetworks(workload.Only(tpcc.Payment, size), []int{1}, shops...)
	onBothNetworks(workload.Hot(), loads, twoBranches...)
	onBothNetworks(workload.Order(), loads, oneBranch...)
	onBothNetworks(workload.Rollbacks(), loads, twoBranches...)
	onBothNetworks(workload.Bulk(), []int{1}, oneBranch...) // each transaction takes every row
	return heats
}

// filter is a flag that lists the values to keep. An empty one keeps all.
type filter []string

func (f *filter) String() string { return strings.Join(*f, ",") }

func (f *filter) Set(list string) error {
	*f = strings.Split(list, ",")
	return nil
}

type selection struct {
	workloads, contenders, clients, networks filter
	full, noJava                             bool
	warehouses                               int
	scale                                    float64
}

func (s *selection) plan() (heats []heat, err error) {
	size, err := tpcc.Scaled(s.warehouses, s.scale)
	if err != nil {
		return nil, err
	}
	unmatched := slices.Concat(s.workloads, s.contenders, s.clients, s.networks)
	keeps := func(f filter, value string) bool {
		unmatched = slices.DeleteFunc(unmatched, func(v string) bool { return v == value })
		return len(f) == 0 || slices.Contains(f, value)
	}
	all := fullPlan(size)
	if !s.full && len(unmatched) == 0 {
		all = headlinePlan(size)
	}
	for _, whole := range all {
		h := whole
		h.Contenders = slices.DeleteFunc(slices.Clone(h.Contenders), func(c contender) bool {
			return !keeps(s.contenders, string(c)) || s.noJava && c.usesApache()
		})
		wanted := []bool{keeps(s.workloads, h.Workload.Name), keeps(s.clients, strconv.Itoa(h.Clients)), keeps(s.networks, h.network())}
		keepsItsPurpose := len(h.Contenders) > 0 && h.measuresOverhead() == whole.measuresOverhead()
		if keepsItsPurpose && !slices.Contains(wanted, false) {
			heats = append(heats, h)
		}
	}
	if len(unmatched) > 0 {
		return nil, fmt.Errorf("the plan has no %q; -help lists the choices", unmatched[0])
	}
	if len(heats) == 0 {
		return nil, errors.New("no heat matches all of the flags")
	}
	return heats, nil
}

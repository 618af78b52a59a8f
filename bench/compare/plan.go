package main

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// contender names a way to run a workload.
type contender string

const (
	plain     contender = "plain"
	outside   contender = "outside"
	atFloor   contender = "floor"
	handXA    contender = "hand-xa"
	at        contender = "at"
	atTCP     contender = "at-tcp"
	atCluster contender = "at-cluster"
	atApache  contender = "at-apache"
	java      contender = "java"
	tccMode   contender = "tcc"
	xaMode    contender = "xa"
)

func (c contender) title() string {
	return map[contender]string{
		plain: "Plain driver, not atomic", outside: "This driver, no global transaction", atFloor: "The floor: AT's SQL alone", handXA: "XA by hand, no coordinator",
		at: "This driver, AT", atTCP: "This driver, AT, seataProtocol=tcp", atApache: "This driver, AT, on Apache's server", java: "Java client, on Apache's server",
		atCluster: "This driver, AT, on three nodes", tccMode: "This driver, TCC", xaMode: "This driver, XA",
	}[c]
}

func (c contender) usesApache() bool { return c == atApache || c == java }

// heat is a workload under one load, which some contenders run in turn. The first is the reference of the ratios.
type heat struct {
	Workload   *workload
	Clients    int
	Delayed    bool // by relays
	Contenders []contender
	// Turns above one are short, so that a small difference shows through a machine's drift.
	Turns int
}

func (h heat) load() string {
	load := fmt.Sprintf("%d clients", h.Clients)
	if h.Clients == 1 {
		load = "1 client"
	}
	if h.Delayed {
		load += ", 1 ms a hop"
	}
	return load
}

// fullPlan returns every heat. Bulk has one client, since each transaction takes every row.
func fullPlan() (heats []heat) {
	every := []contender{atFloor, plain, handXA, at, atApache, java, tccMode, xaMode}
	for _, w := range []*workload{transfer("transfer", tableRows, 0), transfer("hot", 10, 0), order(), transfer("rollbacks", tableRows, 20), bulk()} {
		for _, delayed := range []bool{false, true} {
			for _, clients := range []int{1, 16, 64} {
				h := heat{Workload: w, Clients: clients, Delayed: delayed, Contenders: every, Turns: 1}
				if len(w.Branches) == 1 {
					h.Contenders = slices.DeleteFunc(slices.Clone(every), func(c contender) bool { return c == tccMode })
				}
				if w.Name == "transfer" && !delayed {
					h.Contenders = slices.Insert(slices.Clone(every), slices.Index(every, at)+1, atTCP, atCluster)
				}
				if w.Name != "bulk" || clients == 1 {
					heats = append(heats, h)
				}
				if w.Name == "transfer" && !delayed {
					h.Contenders, h.Turns = []contender{plain, outside}, 10
					heats = append(heats, h)
				}
			}
		}
	}
	return heats
}

// abridge keeps what fits into twelve minutes: every contender on the transfer, and the main ones elsewhere.
func abridge(heats []heat) []heat {
	heats = slices.DeleteFunc(heats, func(h heat) bool {
		return h.Delayed && h.Clients != 16 && h.Workload.Name != "transfer" && h.Workload.Name != "bulk"
	})
	for i, h := range heats {
		if h.Workload.Name != "transfer" && (h.Delayed || h.Clients != 16 && h.Workload.Name != "bulk") {
			heats[i].Contenders = []contender{atFloor, at, java}
		}
	}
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
}

func (s *selection) plan() (heats []heat, err error) {
	unmatched := slices.Concat(s.workloads, s.contenders, s.clients, s.networks)
	keeps := func(f filter, value string) bool {
		unmatched = slices.DeleteFunc(unmatched, func(v string) bool { return v == value })
		return len(f) == 0 || slices.Contains(f, value)
	}
	all := fullPlan()
	if !s.full && len(unmatched) == 0 {
		all = abridge(all)
	}
	for _, h := range all {
		network := "direct"
		if h.Delayed {
			network = "delayed"
		}
		h.Contenders = slices.DeleteFunc(slices.Clone(h.Contenders), func(c contender) bool {
			return !keeps(s.contenders, string(c)) || s.noJava && c.usesApache()
		})
		wanted := []bool{keeps(s.workloads, h.Workload.Name), keeps(s.clients, strconv.Itoa(h.Clients)), keeps(s.networks, network)}
		if !slices.Contains(wanted, false) && len(h.Contenders) > 0 && (h.Turns == 1 || slices.Contains(h.Contenders, outside)) {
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

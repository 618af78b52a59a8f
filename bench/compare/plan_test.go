package main

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/bench/internal/tpcc"
)

func TestPlanRefusesBadFlags(t *testing.T) {
	for complaint, s := range map[string]selection{
		`"jvaa"`:     {contenders: filter{"at", "jvaa"}, warehouses: 1, scale: 1},
		"no heat":    {workloads: filter{"bulk"}, clients: filter{"64"}, warehouses: 1, scale: 1},
		"warehouses": {scale: 1},
		"scale":      {warehouses: 1, scale: 2},
	} {
		_, err := s.plan()
		require.ErrorContains(t, err, complaint)
	}
}

func TestTheReleaseRunsWhereverATDoes(t *testing.T) {
	for _, h := range slices.Concat(headlinePlan(tpcc.Size{}), fullPlan(tpcc.Size{})) {
		require.Equal(t, slices.Contains(h.Contenders, at), slices.Contains(h.Contenders, release), "%s, %s", h.Workload.Name, h.load())
	}
}

// Cluster runs three coordinators as processes, and kills their leader while customers
// buy. It then checks the books against what the customers were told. Run it with `make demo-cluster`.
package main

import (
	"context"
	"flag"
	"time"

	"github.com/seatamysql/seatamysql/examples/internal/stage"
)

// purchasesPerAct is how many purchases commit before the kill, and again after it.
const purchasesPerAct = 100

func main() {
	program := flag.String("seata-tc", "seata-tc", "the coordinator's program")
	flag.Parse()
	stage.MainWithoutCoordinator(func(ctx context.Context, s *stage.Stage) error { return run(ctx, s, *program) })
}

func run(ctx context.Context, s *stage.Stage, program string) error {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Minute)
	defer cancel()

	s.Printf("== Start three coordinators ==\n")
	nodes, err := startCluster(ctx, program)
	if err != nil {
		return err
	}
	defer nodes.close()
	leader, err := nodes.show(ctx, s)
	if err != nil {
		return err
	}
	market, err := openMarket(ctx, s, nodes.peers())
	if err != nil {
		return err
	}
	defer market.close()

	s.Printf("\n== Buy teapots at %d tills, each purchase across three databases ==\n", tills)
	trade := market.startTrade(ctx)
	defer trade.stop()
	if err := trade.awaitCommits(purchasesPerAct); err != nil {
		return err
	}
	s.Printf("%s\n", trade.receipts())

	s.Printf("\n== kill -9 %d, the leader at %s ==\n", leader.process.PID(), leader.addr)
	leader.kill()
	if err := trade.awaitCommits(purchasesPerAct); err != nil {
		return err
	}
	trade.stop()
	told := trade.receipts()
	s.Printf("The longest pause between two commits: %v\n%s\n\n", told.longestPause.Round(10*time.Millisecond), told)
	if _, err := nodes.show(ctx, s); err != nil {
		return err
	}

	s.Printf("\n== Start it again ==\n")
	if err := nodes.start(ctx, leader); err != nil {
		return err
	}
	if _, err := nodes.show(ctx, s); err != nil {
		return err
	}

	s.Printf("\n== The books ==\n")
	if err := nodes.awaitIdle(ctx); err != nil {
		return err
	}
	books, err := market.books(ctx, told)
	if err != nil {
		return err
	}
	return books.check(s.Printf)
}

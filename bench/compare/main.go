// Command compare runs this driver and its rivals in turn on the same servers, checks the data after
// each turn, and prints Markdown tables. It starts its own servers on loopback, and stops by itself.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/seatamysql/seatamysql/bench/internal/rig"
)

type options struct {
	selection
	rounds, turns                int
	duration, tpccDuration, warm time.Duration
	server, binary               string
	javaProperties               filter

	chart, save, load, profiles string
}

func main() {
	var o options
	flag.Var(&o.workloads, "workloads", "a `list` of transfer, slow-call, tpcc, hot, order, rollbacks and bulk; and of TPC-C's new-order and payment alone")
	flag.Var(&o.contenders, "contenders", "a `list` of plain, floor, hand-xa, at, release, xa, tcc, at-tcp, at-cluster, at-apache, java and outside")
	flag.Var(&o.clients, "clients", "a `list` of 1, 16 and 64; for tpcc, of 8 and 32")
	flag.Var(&o.networks, "networks", "a `list` of direct and delayed")
	flag.BoolVar(&o.full, "full", false, "run every combination, and not only the headline rows; a list also picks from them all")
	flag.BoolVar(&o.noJava, "no-java", false, "leave out the contenders that need a JDK and Maven")
	flag.IntVar(&o.warehouses, "warehouses", 4, "TPC-C's")
	flag.Float64Var(&o.scale, "scale", 0.1, "the share of TPC-C's 100,000 items and 3,000 customers a district, from 0.01 to 1")
	flag.IntVar(&o.rounds, "rounds", 5, "how often each heat is run")
	flag.DurationVar(&o.duration, "duration", 4*time.Second, "that a contender is measured for, in each round of a heat")
	flag.IntVar(&o.turns, "turns", 2, "that the duration is divided into, in alternating order")
	flag.DurationVar(&o.tpccDuration, "tpcc-duration", 10*time.Second, "the same for TPC-C, in one turn")
	flag.DurationVar(&o.warm, "warm-up", 120*time.Second, "of the Java client; the one behind relays gets a third of it, and this driver a twentieth")
	flag.Var(&o.javaProperties, "java-properties", "a `list` of name=value for Apache's server and Java client")
	flag.StringVar(&o.server, "server", "mysql", "mysql for 8.4 or $MYSQL_VERSION, mariadb, or the path of a server; $SEATA_TEST_MYSQLD replaces either name")
	dir := flag.String("dir", "/var/tmp", "a `folder` on a disk, for the servers' data")
	flag.StringVar(&o.binary, "seata-tc", "", "the coordinator's binary (default: build it)")
	flag.StringVar(&o.chart, "chart", "", "draw the results into this SVG `file`")
	flag.StringVar(&o.save, "save", "", "write the samples to this JSON `file`")
	flag.StringVar(&o.load, "load", "", "report on the samples in this `file`, and measure nothing")
	flag.StringVar(&o.profiles, "cpuprofile", "", "write CPU profiles of our clients and coordinators into this `folder`, one for each turn")
	flag.Parse()
	log.SetFlags(log.Ltime)
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := os.Setenv("TMPDIR", *dir) // where every server makes its folder
	if err == nil {
		err = run(ctx, o, os.Stdout)
	}
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "compare:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, o options, out io.Writer) error {
	obtain := measure
	if o.load != "" {
		obtain = load
	}
	r, err := obtain(ctx, o)
	if err != nil {
		return err
	}
	if _, err := io.WriteString(out, r.String()); err != nil {
		return err
	}
	if o.save != "" {
		text, err := json.Marshal(r)
		if err == nil {
			err = os.WriteFile(o.save, text, 0o644)
		}
		if err != nil {
			return err
		}
	}
	if o.chart != "" {
		return os.WriteFile(o.chart, []byte(chart(r.Results)), 0o644)
	}
	return nil
}

func load(_ context.Context, o options) (r report, err error) {
	text, err := os.ReadFile(o.load)
	if err == nil {
		err = json.Unmarshal(text, &r)
	}
	return r, err
}

func measure(ctx context.Context, o options) (r report, err error) {
	if o.rounds < 1 || o.turns < 1 || o.duration <= 0 || o.tpccDuration <= 0 {
		return r, errors.New("-rounds, -turns, -duration and -tpcc-duration must be positive")
	}
	if o.profiles != "" && o.binary != "" {
		return r, errors.New("-cpuprofile builds its own coordinator, so leave out -seata-tc")
	}
	heats, err := o.plan()
	if err != nil {
		return r, err
	}
	a := &arena{options: o}
	defer a.close()
	if err := a.open(ctx, heats); err != nil {
		return r, err
	}
	stolen := rig.WatchSteal()
	r.Results, err = a.measure(ctx, heats)
	if err != nil {
		return r, err
	}
	r.Setting, err = a.describe(ctx, stolen())
	return r, err
}

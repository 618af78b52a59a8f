// Command compare runs this driver and its rivals in turn on the same servers, checks the balances after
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
	"runtime/pprof"
	"syscall"
	"time"

	"github.com/seatamysql/seatamysql/bench/internal/rig"
)

type options struct {
	selection
	rounds         int
	duration, warm time.Duration
	binary         string
	javaProperties filter

	chart, save, load, profile string
}

func main() {
	var o options
	flag.Var(&o.workloads, "workloads", "a `list` of transfer, hot, order, rollbacks and bulk")
	flag.Var(&o.contenders, "contenders", "a `list` of floor, plain, outside, hand-xa, at, at-tcp, at-cluster, at-apache, java, tcc and xa")
	flag.Var(&o.clients, "clients", "a `list` of 1, 16 and 64")
	flag.Var(&o.networks, "networks", "a `list` of direct and delayed")
	flag.BoolVar(&o.full, "full", false, "run every combination, as any of the lists also does, and not the twelve-minute plan")
	flag.BoolVar(&o.noJava, "no-java", false, "leave out the contenders that need a JDK and Maven")
	flag.IntVar(&o.rounds, "rounds", 3, "how often each heat is run")
	flag.DurationVar(&o.duration, "duration", 600*time.Millisecond, "that a contender is measured for, in each round of a heat")
	flag.DurationVar(&o.warm, "warm-up", 170*time.Second, "of the Java client; the one behind relays gets a third of it, and this driver a twentieth")
	flag.Var(&o.javaProperties, "java-properties", "a `list` of name=value for Apache's server and Java client")
	flag.StringVar(&o.binary, "seata-tc", "", "the coordinator's binary (default: build it)")
	flag.StringVar(&o.chart, "chart", "", "draw the first workload into this SVG `file`")
	flag.StringVar(&o.save, "save", "", "write the samples to this JSON `file`")
	flag.StringVar(&o.load, "load", "", "report on the samples in this `file`, and measure nothing")
	flag.StringVar(&o.profile, "cpuprofile", "", "write this process's CPU profile to a `file`")
	flag.Parse()
	log.SetFlags(log.Ltime)
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, o, os.Stdout)
	if stop(); err != nil {
		fmt.Fprintln(os.Stderr, "compare:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, o options, out io.Writer) error {
	obtain := measure
	if o.load != "" {
		obtain = load
	}
	results, err := obtain(ctx, o)
	if err != nil {
		return err
	}
	if _, err := io.WriteString(out, summary(results)+details(results)); err != nil {
		return err
	}
	if o.save != "" {
		text, err := json.Marshal(results)
		if err == nil {
			err = os.WriteFile(o.save, text, 0o644)
		}
		if err != nil {
			return err
		}
	}
	if o.chart != "" {
		return os.WriteFile(o.chart, []byte(chart(results)), 0o644)
	}
	return nil
}

func load(_ context.Context, o options) (results []result, err error) {
	text, err := os.ReadFile(o.load)
	if err == nil {
		err = json.Unmarshal(text, &results)
	}
	return results, err
}

func measure(ctx context.Context, o options) ([]result, error) {
	if o.rounds < 1 || o.duration <= 0 {
		return nil, errors.New("-rounds and -duration must be positive")
	}
	heats, err := o.plan()
	if err != nil {
		return nil, err
	}
	a := &arena{options: o}
	defer a.close()
	if err := a.open(ctx, heats); err != nil {
		return nil, err
	}
	if o.profile != "" {
		file, err := os.Create(o.profile)
		if err != nil {
			return nil, err
		}
		defer file.Close()
		if err := pprof.StartCPUProfile(file); err != nil {
			return nil, err
		}
		defer pprof.StopCPUProfile()
	}
	stolen := rig.WatchSteal()
	defer func() { log.Printf("the hypervisor took %.0f%% of the processors' time", 100*stolen()) }()
	return a.measure(ctx, heats)
}

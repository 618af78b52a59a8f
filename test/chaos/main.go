// Command chaos runs a bank under random faults, and checks that no money is lost.
// With -histories it checks a cluster's replies for linearizability instead.
// docs/chaos.md has the method. It exits with 1 if it found a violation, and with 2 if the run proves nothing.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/signal"
	"slices"
	"sync"
	"syscall"
	"time"
)

// mode is how the bank's transfers are made atomic.
type mode string

const (
	modeAT   mode = "at"
	modeTCC  mode = "tcc"
	modeXA   mode = "xa"
	modeSaga mode = "saga"
)

// minCommitsPerSecond is the least that a run must average to have tested anything.
const minCommitsPerSecond = 1

var errViolations = errors.New("the run found violations")

type options struct {
	mode                 mode
	seataTC              string
	cluster, switchovers bool
	upgrade, release     string
	seed                 uint64
	duration, faultEvery time.Duration
	timeout, settle      time.Duration
	rate                 float64
	apps, clients        int
	nodes                int
	nodeFault            time.Duration
	histories            bool
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	var err error
	if config := os.Getenv(appVariable); config != "" {
		err = serveApp(ctx, config)
	} else {
		err = run(ctx, parseFlags())
	}
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "chaos:", err)
		if errors.Is(err, errViolations) {
			os.Exit(1)
		}
		os.Exit(2)
	}
}

func parseFlags() (o options) {
	flag.StringVar((*string)(&o.mode), "mode", "at", "at, tcc, xa or saga")
	flag.StringVar(&o.seataTC, "seata-tc", "seata-tc", "the coordinator's program")
	flag.BoolVar(&o.cluster, "cluster", false, "use two Apache Seata servers that share a db store, in place of seata-tc")
	flag.IntVar(&o.nodes, "nodes", 1, "of seata-tc: 1, or a cluster of 3 or 5")
	flag.DurationVar(&o.nodeFault, "node-fault", 7*time.Second, "the longest fault of a cluster's node, beyond any election; a pause is at most half of it")
	flag.BoolVar(&o.histories, "histories", false, "in place of the bank, check that a cluster's locks and decisions are linearizable")
	flag.BoolVar(&o.switchovers, "switchovers", true, "give the database a replica, and switch between the two")
	flag.StringVar(&o.upgrade, "upgrade", "", "in place of the faults, upgrade from a release: "+clientsFirst+" or "+coordinatorFirst)
	flag.StringVar(&o.release, "release", "", "the folder with that release's seata-tc and chaos")
	flag.Uint64Var(&o.seed, "seed", rand.Uint64N(1e9), "seed of the transfers and the faults")
	flag.DurationVar(&o.duration, "duration", time.Minute, "how long transfers and faults go on")
	flag.DurationVar(&o.faultEvery, "fault-every", 2*time.Second, "mean time between faults")
	flag.DurationVar(&o.timeout, "timeout", 3*time.Second, "of each global transaction, so how long a killed application's locks are held")
	flag.DurationVar(&o.settle, "settle", 90*time.Second, "how long leftovers may take to go once the traffic has stopped")
	flag.Float64Var(&o.rate, "rate", 200, "most transfers a second, or requests with -histories")
	flag.IntVar(&o.apps, "apps", 3, "application processes")
	flag.IntVar(&o.clients, "clients", 4, "concurrent clients of each application")
	flag.Parse()
	o.switchovers = o.switchovers && o.upgrade == ""
	return o
}

func (o options) validate() error {
	switch {
	case !slices.Contains([]mode{modeAT, modeTCC, modeXA, modeSaga}, o.mode):
		return fmt.Errorf("-mode is %q: want at, tcc, xa or saga", o.mode)
	case !slices.Contains([]string{"", clientsFirst, coordinatorFirst}, o.upgrade):
		return fmt.Errorf("-upgrade is %q: want %s or %s", o.upgrade, clientsFirst, coordinatorFirst)
	case o.upgrade != "" && (o.release == "" || o.cluster):
		return errors.New("-upgrade needs -release, and excludes -cluster")
	case !slices.Contains([]int{1, 3, 5}, o.nodes):
		return errors.New("-nodes must be 1, 3 or 5")
	case o.replicated() && o.cluster:
		return errors.New("-nodes counts those of seata-tc, and excludes -cluster")
	case o.histories && (!o.replicated() || o.upgrade != ""):
		return errors.New("-histories needs -nodes 3 or 5, and excludes -upgrade")
	case o.nodeFault < time.Second || o.nodeFault > longestNodeFault:
		return fmt.Errorf("-node-fault must be 1s to %v", longestNodeFault)
	case o.apps < 3 || o.apps > 10:
		return errors.New("-apps must be 3 to 10")
	case o.clients < 1 || o.clients > 16:
		return errors.New("-clients must be 1 to 16")
	case !(o.rate >= minCommitsPerSecond && o.rate <= 1e6):
		return errors.New("-rate must be 1 to 1000000")
	case o.faultEvery < 100*time.Millisecond || o.duration < 2*o.faultEvery:
		return errors.New("-fault-every must be at least 100ms, and -duration at least twice that")
	case min(o.timeout, o.settle) < time.Second:
		return errors.New("-timeout and -settle must be at least 1s")
	}
	return nil
}

func (o options) replicated() bool { return o.nodes > 1 }

// promisesOutcomes reports whether every caller must learn its transaction's outcome. The
// release's applications cannot be given the patience for that.
func (o options) promisesOutcomes() bool { return o.replicated() && o.upgrade == "" }

func run(ctx context.Context, o options) error {
	if err := o.validate(); err != nil {
		return err
	}
	dir, err := os.MkdirTemp("", "seata-chaos-")
	if err != nil {
		return err
	}
	w := &world{options: o, dir: dir}
	play := w.play
	if o.histories {
		play = w.checkHistories
	}
	if err := errors.Join(play(ctx), w.close()); err != nil {
		return fmt.Errorf("%w; the seed was %d, and the logs are in %s", err, o.seed, dir)
	}
	return os.RemoveAll(dir)
}

func (w *world) play(ctx context.Context) error {
	if err := w.start(ctx); err != nil {
		return err
	}
	fmt.Printf("%s mode on %s with %s: seed %d, %v, %d applications, at most %g transfers a second\n",
		w.mode, w.version, w.coordinator.name(), w.seed, w.duration, w.options.apps, w.rate)

	stop := make(chan struct{})
	stopTraffic := sync.OnceFunc(func() { close(stop) })
	var traffic sync.WaitGroup
	for i := range len(w.apps) * w.clients {
		traffic.Go(func() { w.client(ctx, i, stop) })
	}
	if w.audits() {
		traffic.Go(func() { w.auditor(ctx, stop) })
	}
	var err error
	if w.upgrade != "" {
		err = w.upgradeAll(ctx)
	} else {
		err = w.injectFaults(ctx, w.deck(), stopTraffic)
	}
	stopTraffic()
	traffic.Wait()
	if err = errors.Join(err, ctx.Err()); err != nil {
		return err
	}
	settled, err := w.audit(ctx)
	if err != nil {
		return err
	}
	w.record.print(os.Stdout, settled)
	return w.record.verdict(int(w.duration.Seconds()*minCommitsPerSecond), w.requiredFaults())
}

// requiredFaults lists those without which a run proves nothing.
func (w *world) requiredFaults() []string {
	if w.upgrade != "" {
		return []string{applicationUpgraded, coordinatorUpgraded}
	}
	ofCoordinator := []string{"coordinator" + killSuffix}
	if w.replicated() {
		ofCoordinator = kindsOf(w.replicas.faults())
	}
	required := slices.Concat([]string{"application" + killSuffix}, ofCoordinator, []string{"database" + killSuffix})
	if w.switchovers {
		required = append(required, demotion, failover)
	}
	return required
}

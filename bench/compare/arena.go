package main

import (
	"context"
	"database/sql"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/seatamysql/seatamysql/bench/internal/rig"
	"github.com/seatamysql/seatamysql/bench/internal/tpcc"
	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
	"github.com/seatamysql/seatamysql/internal/testkit/relay"
	"github.com/seatamysql/seatamysql/test/interop/apache"
)

const hopDelay = time.Millisecond

// arena is the servers, which all contenders share, and the contenders' processes.
type arena struct {
	options
	dir             string
	mysql           *mysqltest.Server
	referee         [2]*sql.DB
	tpccSize        tpcc.Size // zero if it is not loaded
	historyKeyShown bool
	today, released version
	cluster         rig.Cluster
	apache          *apache.Server
	relays          []*relay.Relay
	entrants        map[entry]*entrant
	closers         []func()
}

// version is the programs of the working tree or of the first release, and its running coordinator.
type version struct {
	client, seataTC string
	coordinator     *rig.Coordinator
}

type entry struct {
	contender
	delayed bool
}

// entrant is a contender that is ready to run, with the processes that work for it.
type entrant struct {
	runner
	clientPID       int
	coordinatorPIDs []int
	// A delayed entrant has relays of its own, which also count its round trips.
	toDatabase, toCoordinator []*relay.Relay
}

func (a *arena) own(c io.Closer) { a.closers = append(a.closers, func() { _ = c.Close() }) }

func (a *arena) close() {
	for _, closer := range slices.Backward(a.closers) {
		closer()
	}
}

// open starts what the heats need. Call close even after an error.
func (a *arena) open(ctx context.Context, heats []heat) (err error) {
	a.entrants = map[entry]*entrant{}
	a.dir, err = os.MkdirTemp("", "seata-bench-")
	if err != nil {
		return err
	}
	a.closers = append(a.closers, func() { _ = os.RemoveAll(a.dir) })
	rig.WarnIfInMemory(a.dir)
	if err := a.startDatabase(ctx); err != nil {
		return err
	}
	if err := a.loadTPCC(ctx, heats); err != nil {
		return err
	}
	a.today.seataTC = a.binary
	if err := a.startVersion(ctx, &a.today, rig.Builder{Out: filepath.Join(a.dir, "today")}); err != nil {
		return err
	}
	for _, h := range heats {
		for _, c := range h.Contenders {
			if e := (entry{c, h.Delayed}); a.entrants[e] == nil {
				a.entrants[e], err = a.enter(ctx, e)
				if err != nil {
					return fmt.Errorf("%s: %w", c, err)
				}
			}
		}
	}
	return nil
}

func (a *arena) startVersion(ctx context.Context, v *version, b rig.Builder) (err error) {
	if v.coordinator != nil {
		return nil
	}
	b.Profiled = a.profiles != ""
	if err := os.Mkdir(b.Out, 0o700); err != nil {
		return err
	}
	v.client, err = b.Client(ctx)
	if err != nil {
		return err
	}
	if v.seataTC == "" {
		v.seataTC, err = b.Coordinator(ctx)
		if err != nil {
			return err
		}
	}
	v.coordinator, err = rig.Start(ctx, v.seataTC, filepath.Join(b.Out, "coordinator"))
	if err == nil {
		a.closers = append(a.closers, v.coordinator.Kill)
	}
	return err
}

func (a *arena) startApache(ctx context.Context) (err error) {
	if a.apache != nil {
		return nil
	}
	// By default its file store acknowledges before it syncs, and refuses the lock keys of a large branch.
	a.apache, err = apache.StartServer(ctx, apache.ServerOptions{JVM: apache.JVM{FullSpeed: true, Properties: append([]string{
		"seata.store.file.flush-disk-mode=sync", "seata.store.file.max-branch-session-size=1048576", "seata.store.file.file-write-buffer-cache-size=1048576",
	}, a.javaProperties...)}})
	if err == nil {
		a.own(a.apache)
	}
	return err
}

func (a *arena) startCluster(ctx context.Context) (err error) {
	if a.cluster != nil {
		return nil
	}
	a.cluster, err = rig.StartCluster(ctx, a.today.seataTC, filepath.Join(a.dir, "node"), 3)
	if err == nil {
		a.closers = append(a.closers, a.cluster.Kill)
	}
	return err
}

// coordinatorOf starts a contender's coordinator unless it runs, and returns its addresses and processes.
func (a *arena) coordinatorOf(ctx context.Context, c contender) (addrs string, pids []int, err error) {
	switch {
	case c.usesApache():
		if err := a.startApache(ctx); err != nil {
			return "", nil, err
		}
		return a.apache.Addr(), []int{a.apache.PID()}, nil
	case c == atCluster:
		if err := a.startCluster(ctx); err != nil {
			return "", nil, err
		}
		return a.cluster.Addrs(), a.cluster.PIDs(), nil
	case c == release:
		if err := a.startVersion(ctx, &a.released, rig.Builder{Out: filepath.Join(a.dir, "release"), Released: true}); err != nil {
			return "", nil, err
		}
		return a.released.coordinator.Addr, []int{a.released.coordinator.PID()}, nil
	case c.usesCoordinator():
		return a.today.coordinator.Addr, []int{a.today.coordinator.PID()}, nil
	}
	return "", nil, nil
}

// relayTo puts a relay before each server of a list, and returns the list of their addresses.
func (a *arena) relayTo(targets string) (list string, relays []*relay.Relay, err error) {
	if targets == "" {
		return "", nil, nil
	}
	var addrs []string
	for target := range strings.SplitSeq(targets, ",") {
		r, err := relay.New(target)
		if err != nil {
			return "", nil, err
		}
		a.relays, a.closers = append(a.relays, r), append(a.closers, r.Close)
		addrs, relays = append(addrs, r.Addr()), append(relays, r)
	}
	return strings.Join(addrs, ","), relays, nil
}

func (a *arena) enter(ctx context.Context, e entry) (*entrant, error) {
	coordinator, pids, err := a.coordinatorOf(ctx, e.contender)
	if err != nil {
		return nil, err
	}
	entrant, database := &entrant{coordinatorPIDs: pids}, a.mysql.Addr()
	if e.delayed {
		database, entrant.toDatabase, err = a.relayTo(database)
		if err != nil {
			return nil, err
		}
		coordinator, entrant.toCoordinator, err = a.relayTo(coordinator)
		if err != nil {
			return nil, err
		}
	}
	dir, err := os.MkdirTemp(a.dir, string(e.contender))
	if err != nil {
		return nil, err
	}
	var client *clientProcess
	switch e.contender {
	case java:
		client, err = startJava(ctx, dir, coordinator, dsns(database, ""), a.javaProperties)
	case release:
		client, err = startClient(dir, a.released.client, e.arguments(a.mysql.Addr(), database, coordinator))
	default:
		client, err = startClient(dir, a.today.client, e.arguments(a.mysql.Addr(), database, coordinator))
	}
	if err != nil {
		return nil, err
	}
	a.own(client)
	entrant.runner, entrant.clientPID = client, client.PID()
	return entrant, nil
}

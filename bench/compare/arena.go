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
	"sync/atomic"
	"time"

	"github.com/seatamysql/seatamysql/bench/internal/rig"
	_ "github.com/seatamysql/seatamysql/driver" // seata-mysql
	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
	"github.com/seatamysql/seatamysql/internal/testkit/relay"
	"github.com/seatamysql/seatamysql/tcc"
	"github.com/seatamysql/seatamysql/tcclient"
	"github.com/seatamysql/seatamysql/test/interop/apache"
	"github.com/seatamysql/seatamysql/undo"
)

const hopDelay = time.Millisecond

// arena is the servers, which all contenders share, and the contenders' connections to them.
type arena struct {
	options
	dir      string
	mysql    *mysqltest.Server
	ours     *rig.Coordinator
	cluster  rig.Cluster
	apache   *apache.Server
	referee  databases
	relays   map[string]*relay.Relay // by target
	entrants map[entry]*entrant
	ids      atomic.Int64
	closers  []func()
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
}

func (a *arena) own(c io.Closer) { a.closers = append(a.closers, func() { _ = c.Close() }) }

func (a *arena) close() {
	for _, closer := range slices.Backward(a.closers) {
		closer()
	}
}

// open starts what the heats need. Call close even after an error.
func (a *arena) open(ctx context.Context, heats []heat) (err error) {
	a.relays, a.entrants = map[string]*relay.Relay{}, map[entry]*entrant{}
	if a.dir, err = os.MkdirTemp("", "seata-bench-"); err != nil {
		return err
	}
	a.closers = append(a.closers, func() { _ = os.RemoveAll(a.dir) })
	rig.WarnIfInMemory(a.dir)
	if err := a.startMySQL(ctx); err != nil {
		return err
	}
	if a.binary == "" {
		if a.binary, err = rig.Build(ctx, a.dir); err != nil {
			return err
		}
	}
	if a.ours, err = rig.Start(ctx, a.binary, filepath.Join(a.dir, "coordinator")); err != nil {
		return err
	}
	a.closers = append(a.closers, a.ours.Kill)
	for _, h := range heats {
		for _, c := range h.Contenders {
			if e := (entry{c, h.Delayed}); a.entrants[e] == nil {
				if a.entrants[e], err = a.enter(ctx, e); err != nil {
					return fmt.Errorf("%s: %w", c, err)
				}
			}
		}
	}
	return nil
}

func (a *arena) startMySQL(ctx context.Context) (err error) {
	a.mysql, err = mysqltest.StartServer(ctx, mysqltest.Options{Durable: true, Flags: []string{"--max-connections=5000", "--innodb-buffer-pool-size=1G"}})
	if err != nil {
		return err
	}
	a.own(a.mysql)
	server, err := sql.Open("mysql", a.mysql.DSN()+"/")
	if err != nil {
		return err
	}
	defer server.Close()
	if a.referee, err = a.connect("mysql", a.mysql.Addr(), ""); err != nil {
		return err
	}
	for i, db := range a.referee {
		if err := execAll(ctx, server, "CREATE DATABASE "+databaseNames()[i]+" CHARACTER SET utf8mb4"); err != nil {
			return err
		}
		for _, create := range []func(context.Context, *sql.DB) error{undo.Migrate, tcc.Migrate, createTables} {
			if err := create(ctx, db); err != nil {
				return err
			}
		}
	}
	return nil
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
	a.cluster, err = rig.StartCluster(ctx, a.binary, filepath.Join(a.dir, "node"), 3)
	if err == nil {
		a.closers = append(a.closers, a.cluster.Kill)
	}
	return err
}

// route returns the addresses at which an entry reaches a list of servers.
func (a *arena) route(e entry, targets string) (string, error) {
	if !e.delayed {
		return targets, nil
	}
	var addrs []string
	for target := range strings.SplitSeq(targets, ",") {
		if a.relays[target] == nil {
			r, err := relay.New(target)
			if err != nil {
				return "", err
			}
			a.relays[target], a.closers = r, append(a.closers, r.Close)
		}
		addrs = append(addrs, a.relays[target].Addr())
	}
	return strings.Join(addrs, ","), nil
}

func (a *arena) setDelay(d time.Duration) {
	for _, r := range a.relays {
		r.SetDelay(d)
	}
}

func dsns(addr, params string) (both [2]string) {
	for i, name := range databaseNames() {
		both[i] = "root@tcp(" + addr + ")/" + name + "?interpolateParams=true" + params
	}
	return both
}

func (a *arena) connect(driver, addr, params string) (dbs databases, err error) {
	for i, dsn := range dsns(addr, params) {
		if dbs[i], err = sql.Open(driver, dsn); err != nil {
			return dbs, err
		}
		dbs[i].SetMaxIdleConns(256)
		a.own(dbs[i])
	}
	return dbs, nil
}

func (a *arena) enter(ctx context.Context, e entry) (*entrant, error) {
	entrant, coordinator := &entrant{clientPID: os.Getpid(), coordinatorPIDs: []int{a.ours.PID()}}, a.ours.Addr
	if e.usesApache() {
		if err := a.startApache(ctx); err != nil {
			return nil, err
		}
		entrant.coordinatorPIDs, coordinator = []int{a.apache.PID()}, a.apache.Addr()
	}
	if e.contender == atCluster {
		if err := a.startCluster(ctx); err != nil {
			return nil, err
		}
		entrant.coordinatorPIDs, coordinator = a.cluster.PIDs(), a.cluster.Addrs()
	}
	database, err := a.route(e, a.mysql.Addr())
	if err != nil {
		return nil, err
	}
	if coordinator, err = a.route(e, coordinator); err != nil {
		return nil, err
	}
	if e.contender != java {
		entrant.runner, err = a.goClient(ctx, e, database, coordinator)
		return entrant, err
	}
	client, err := startJava(ctx, a.dir, coordinator, dsns(database, ""), a.javaProperties)
	if err != nil {
		return nil, err
	}
	a.own(client)
	entrant.runner, entrant.clientPID = client, client.PID()
	return entrant, nil
}

func (a *arena) goClient(ctx context.Context, e entry, database, coordinator string) (transact, error) {
	protocol := "auto"
	if e.contender == atTCP {
		protocol = "tcp"
	}
	driver, params := "seata-mysql", "&seataTC="+coordinator+"&seataProtocol="+protocol
	switch e.contender {
	case plain, handXA, tccMode:
		driver, params = "mysql", ""
	case atFloor:
		driver, params = "mysql", "&multiStatements=true"
	case xaMode:
		params += "&seataMode=xa"
	}
	dbs, err := a.connect(driver, database, params)
	if err != nil {
		return nil, err
	}
	switch e.contender {
	case plain, outside:
		return local(dbs, dbs.run), nil
	case atFloor:
		return local(dbs, floor(dbs, &a.ids)), nil
	case handXA:
		return xaByHand(dbs, &a.ids), nil
	}
	tc, err := tcclient.Dial(ctx, coordinator, tcclient.WithProtocol(protocol))
	if err != nil {
		return nil, err
	}
	a.own(tc)
	if e.contender != tccMode {
		return global(tc, dbs.run), nil
	}
	actions, err := transferActions(tc, dbs, "@"+database)
	if err != nil {
		return nil, err
	}
	a.own(actions[left])
	a.own(actions[right])
	return global(tc, func(ctx context.Context, b branch, d draw) error { return actions[b.Database].Try(ctx, d) }), nil
}

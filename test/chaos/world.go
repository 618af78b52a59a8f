package main

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
	"github.com/seatamysql/seatamysql/internal/testkit/relay"
	"github.com/seatamysql/seatamysql/tcc"
	"github.com/seatamysql/seatamysql/undo"
)

// defaultEndTimeout is the product's own. It outlasts any hang together with an election.
const defaultEndTimeout = 30 * time.Second

// world is the servers and applications of one run, all on loopback.
type world struct {
	options
	dir     string
	record  *record
	http    *http.Client
	closers []func() error
	addrs   []string // given to its processes, which may be down

	database    *mysqltest.Server // the first primary
	pair        *mysqltest.Pair   // nil without switchovers
	auditLink   *link             // follows the primary, and suffers no fault of its own
	version     string
	dbs         [2]*sql.DB // through the plain driver and auditLink
	coordinator coordinator
	replicas    *replicas // the coordinator, if it is a cluster of seata-tc
	apps        []*appProcess
}

type appProcess struct {
	process
	toDatabase    *link
	toCoordinator []*link // by node; none for Apache's servers
}

func databaseName(i int) string { return "bank" + strconv.Itoa(i) }

func (w *world) startRecord() error {
	history, err := os.Create(filepath.Join(w.dir, "history.log"))
	if err != nil {
		return err
	}
	w.closers = append(w.closers, history.Close)
	w.record = newRecord(history)
	return nil
}

func (w *world) start(ctx context.Context) (err error) {
	if err := w.startRecord(); err != nil {
		return err
	}
	answerWithin := time.Minute + 10*w.timeout // far beyond an application's timeouts, and any fault
	w.http = &http.Client{Timeout: answerWithin, Transport: &http.Transport{MaxIdleConnsPerHost: w.clients}}
	if err := w.startBankServers(ctx); err != nil {
		return err
	}
	for i := range w.dbs {
		w.dbs[i], err = w.createDatabase(ctx, "root@tcp("+w.auditLink.Addr()+")", databaseName(i))
		if err != nil {
			return err
		}
		if err := openAccounts(ctx, w.dbs[i], i); err != nil {
			return err
		}
	}
	if err := w.dbs[0].QueryRowContext(ctx, "SELECT VERSION()").Scan(&w.version); err != nil {
		return err
	}
	switch {
	case w.cluster:
		w.coordinator, err = w.startCluster(ctx)
	case w.replicated():
		w.replicas, err = w.startReplicas(ctx)
		w.coordinator = w.replicas
	default:
		w.coordinator, err = w.startSeataTC(ctx)
	}
	if err != nil {
		return err
	}
	return w.startApps(ctx)
}

func (w *world) close() (err error) {
	for _, closer := range slices.Backward(w.closers) {
		err = errors.Join(err, closer())
	}
	return err
}

func (w *world) startBankServers(ctx context.Context) (err error) {
	if w.switchovers {
		w.pair, err = mysqltest.StartPair(ctx, mysqltest.Options{})
		if err != nil {
			return err
		}
		w.closers = append(w.closers, w.pair.Close)
		w.database = w.pair.Primary
	} else {
		w.database, err = w.startDatabase(ctx)
		if err != nil {
			return err
		}
	}
	w.auditLink, err = w.newLink(w.database.Addr())
	if err != nil {
		return err
	}
	// Unlike root, this account cannot write to a read-only server.
	statements := []string{"CREATE USER teller", "GRANT SELECT, INSERT, UPDATE, DELETE, TRIGGER, PROCESS, CREATE TEMPORARY TABLES ON *.* TO teller"}
	if err := w.database.Exec(ctx, statements...); err != nil {
		return err
	}
	return w.database.Exec(ctx, "/*!80000 GRANT XA_RECOVER_ADMIN ON *.* TO teller */")
}

func (w *world) startDatabase(ctx context.Context) (*mysqltest.Server, error) {
	server, err := mysqltest.StartServer(ctx, mysqltest.Options{})
	if err == nil {
		w.closers = append(w.closers, server.Close)
	}
	return server, err
}

func (w *world) createDatabase(ctx context.Context, server, name string) (*sql.DB, error) {
	root, err := sql.Open("mysql", server+"/")
	if err != nil {
		return nil, err
	}
	defer root.Close()
	if _, err := root.ExecContext(ctx, "CREATE DATABASE "+name); err != nil {
		return nil, err
	}
	db, err := sql.Open("mysql", server+"/"+name)
	if err == nil {
		db.SetMaxIdleConns(0) // a kill would break them
		w.closers = append(w.closers, db.Close)
	}
	return db, err
}

func openAccounts(ctx context.Context, db *sql.DB, first int) error {
	var rows []string
	for id := first; id < accounts; id += 2 {
		rows = append(rows, fmt.Sprintf("(%d, %d)", id, openingBalance))
	}
	s := script{on: db}
	s.exec(ctx, createAccounts)
	s.exec(ctx, createLedger)
	s.exec(ctx, "INSERT INTO account (id, balance) VALUES "+strings.Join(rows, ", "))
	return errors.Join(s.err, undo.Migrate(ctx, db), tcc.Migrate(ctx, db))
}

func (w *world) launch(ctx context.Context, p *process, name string) error {
	w.adopt(p, name)
	return p.Restart(ctx)
}

// adopt gives a process its log, and has it end with the run.
func (w *world) adopt(p *process, name string) {
	p.log, p.record = filepath.Join(w.dir, name+".log"), w.record
	w.closers = append(w.closers, func() error {
		p.Kill()
		return nil
	})
}

func (w *world) newLink(target string) (*link, error) {
	r, err := relay.New(target)
	if err != nil {
		return nil, err
	}
	w.closers = append(w.closers, func() error {
		r.Close()
		return nil
	})
	return &link{Relay: r}, nil
}

func (w *world) startApps(ctx context.Context) error {
	_, program, err := w.programs()
	if err != nil {
		return err
	}
	for len(w.apps) < w.options.apps {
		addr, err := w.freeAddr()
		if err != nil {
			return err
		}
		w.apps = append(w.apps, &appProcess{process: process{addr: addr, args: []string{program}}})
	}
	for i, a := range w.apps {
		config, err := w.connect(i)
		if err != nil {
			return err
		}
		encoded, err := json.Marshal(config)
		if err != nil {
			return err
		}
		a.env = []string{appVariable + "=" + string(encoded)}
		if err := w.launch(ctx, &a.process, "app"+strconv.Itoa(i)); err != nil {
			return err
		}
	}
	return nil
}

// connect gives an application its own relays. The applications differ in settings that choose other code.
func (w *world) connect(i int) (config appConfig, err error) {
	a := w.apps[i]
	config = appConfig{
		Mode: w.mode, Timeout: w.timeout, EndTimeout: 2 * w.timeout, Listen: a.addr, Peer: w.apps[(i+1)%len(w.apps)].addr,
		Coordinators: w.coordinator.addrs(), Protocol: []string{"auto", "tcp"}[i%2],
	}
	if w.replicated() {
		config.EndTimeout = defaultEndTimeout
	}
	a.toDatabase, err = w.newLink(w.database.Addr())
	if err != nil {
		return config, err
	}
	params := []string{"interpolateParams=true", "interpolateParams=false", "seataBatch=false"}[i%3] + "&seataLockWait=" + (w.timeout * 2 / 3).String()
	if w.mode == modeXA {
		params += "&seataMode=xa"
	}
	if w.upgrade != "" {
		params += "&seataSweepAge=2s" // so that the old sweeper runs beside the new rows
	}
	if w.cluster {
		// No relay, since a client finds a transaction's node by the address in its xid. Apache's
		// server does not send a commit twice, so the sweep must find a killed application's undo rows.
		params += "&seataSweepAge=10s"
	} else {
		var relays []string
		for addr := range strings.SplitSeq(config.Coordinators, ",") {
			l, err := w.newLink(addr)
			if err != nil {
				return config, err
			}
			a.toCoordinator = append(a.toCoordinator, l)
			relays = append(relays, l.Addr())
		}
		config.Coordinators = strings.Join(relays, ",")
	}
	for d := range config.DSNs {
		config.DSNs[d] = fmt.Sprintf("teller@tcp(%s)/%s?seataResource=%[2]s&seataTC=%s&%s", a.toDatabase.Addr(), databaseName(d), config.Coordinators, params)
	}
	return config, nil
}

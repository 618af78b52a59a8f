package main

import (
	"bytes"
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"time"

	"github.com/seatamysql/seatamysql/driver"
	"github.com/seatamysql/seatamysql/lock"
	"github.com/seatamysql/seatamysql/propagation"
	"github.com/seatamysql/seatamysql/saga"
	"github.com/seatamysql/seatamysql/tcc"
	"github.com/seatamysql/seatamysql/tcclient"
	"github.com/seatamysql/seatamysql/tm"
)

// appVariable holds an appConfig, and makes this program one of the bank's applications.
const appVariable = "SEATA_CHAOS_APP"

var errAbort = errors.New("aborted on purpose")

type appConfig struct {
	Mode                   mode
	Listen, Peer           string
	Coordinators, Protocol string
	Timeout, EndTimeout    time.Duration
	DSNs                   [2]string
}

// app uses only the public API, as a user's service would.
type app struct {
	appConfig
	tc      *tcclient.Client
	dbs     [2]*sql.DB
	actions [2]*tcc.Action[leg]
	steps   [2]*saga.Step[leg]
	peer    *http.Client
}

func serveApp(ctx context.Context, config string) (err error) {
	a := &app{peer: &http.Client{Transport: propagation.Transport(&http.Transport{MaxIdleConnsPerHost: 16})}}
	if err := json.Unmarshal([]byte(config), &a.appConfig); err != nil {
		return fmt.Errorf("%s: %w", appVariable, err)
	}
	link := []tcclient.Option{tcclient.WithProtocol(a.Protocol), tcclient.WithLogger(slog.Default())}
	a.tc, err = tcclient.New(a.Coordinators, link...)
	if err != nil {
		return err
	}
	for i, dsn := range a.DSNs {
		connector, err := driver.NewConnector(dsn, driver.WithCoordinator(link...))
		if err != nil {
			return err
		}
		a.dbs[i] = sql.OpenDB(connector)
		a.dbs[i].SetMaxIdleConns(8)
		go func() { // the first connection starts phase two, which must not wait for a transfer
			for a.dbs[i].PingContext(ctx) != nil && sleep(ctx, 100*time.Millisecond) {
			}
		}()
		switch a.Mode {
		case modeTCC:
			a.actions[i], err = tcc.Register(a.tc, databaseName(i), tccSteps(), tcc.WithFence(a.dbs[i]))
		case modeSaga:
			a.steps[i], err = saga.Register(a.tc, databaseName(i), sagaSteps(), saga.WithFence(a.dbs[i]))
		}
		if err != nil {
			return err
		}
	}
	routes := http.NewServeMux()
	routes.Handle("POST /transfer", handle(a.transfer))
	routes.Handle("POST /leg", propagation.Middleware(handle(a.serveLeg)))
	routes.Handle("POST /total", handle(a.total))
	routes.Handle("POST /sum", propagation.Middleware(handle(a.sum)))
	server := &http.Server{Addr: a.Listen, Handler: routes, ReadHeaderTimeout: time.Minute}
	context.AfterFunc(ctx, func() { _ = server.Close() })
	return server.ListenAndServe()
}

func (a *app) transfer(ctx context.Context, t transfer) (result answer) {
	work, cancel := context.WithTimeout(ctx, t.Deadline)
	defer cancel()
	if t.Local {
		return a.transferLocally(lock.Require(work), t)
	}
	err := tm.Run(work, a.tc, "transfer", func(ctx context.Context) error {
		result.XID = tm.XID(ctx)
		for _, l := range t.Legs {
			saw, err := a.book(ctx, l)
			result.Saw = append(result.Saw, saw...)
			if err != nil {
				return err
			}
		}
		if t.Abort {
			return errAbort
		}
		return nil
	}, tm.WithTimeout(a.Timeout), tm.WithEndTimeout(a.EndTimeout))
	switch {
	case err == nil:
		result.Outcome = committed
		return result
	case errors.Is(err, tm.ErrOutcomeUnknown):
		result.Outcome = unknown
	case errors.Is(err, tm.ErrRollbackFailed):
		result.Outcome = unfinished
	case result.XID == "":
		result.Outcome = notBegun
	case errors.Is(err, errAbort):
		result.Outcome, result.Unrestored = aborted, a.ledgerRows(ctx, t.ID)
	default:
		result.Outcome, result.Unrestored = failed, a.ledgerRows(ctx, t.ID)
	}
	result.Error = err.Error()
	return result
}

func (a *app) transferLocally(ctx context.Context, t transfer) answer {
	tx, err := a.dbs[t.Legs[0].database()].BeginTx(ctx, nil)
	if err != nil {
		return answer{Outcome: notBegun, Error: err.Error()}
	}
	defer tx.Rollback()
	s := script{on: tx}
	for _, l := range t.Legs {
		s.book(ctx, l)
	}
	switch {
	case s.err != nil:
		return answer{Outcome: failed, Error: s.err.Error(), Saw: s.saw}
	case t.Abort:
		return answer{Outcome: aborted, Saw: s.saw}
	}
	if err := tx.Commit(); errors.Is(err, lock.ErrConflict) {
		return answer{Outcome: failed, Error: err.Error(), Saw: s.saw}
	} else if err != nil {
		return answer{Outcome: unknown, Error: err.Error(), Saw: s.saw}
	}
	return answer{Outcome: committed, Saw: s.saw}
}

func (a *app) book(ctx context.Context, l leg) (saw []int64, err error) {
	switch {
	case l.Remote:
		l.Remote = false
		reply, err := call(ctx, a.peer, a.Peer+"/leg", l)
		if err == nil && reply.Error != "" {
			err = errors.New(reply.Error)
		}
		return reply.Saw, err
	case a.Mode == modeTCC:
		return nil, a.actions[l.database()].Try(ctx, l)
	case a.Mode == modeSaga:
		return nil, a.steps[l.database()].Do(ctx, l)
	}
	return bookSQL(ctx, a.dbs[l.database()], l)
}

// serveLeg goes on when its caller has given up, so that phase one can come after the rollback.
func (a *app) serveLeg(ctx context.Context, l leg) answer {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 2*a.Timeout)
	defer cancel()
	saw, err := a.book(ctx, l)
	if err != nil {
		return answer{Saw: saw, Error: err.Error()}
	}
	return answer{Saw: saw}
}

// ledgerRows counts a transfer's rows in the databases that answer. A demoted primary may lag, and does not count.
func (a *app) ledgerRows(ctx context.Context, id int64) (total int) {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	for _, db := range a.dbs {
		var n int
		if db.QueryRowContext(ctx, "SELECT COUNT(*) FROM ledger WHERE transfer = ? AND NOT @@read_only", id).Scan(&n) == nil {
			total += n
		}
	}
	return total
}

func handle[Request transfer | leg | sumRequest](serve func(context.Context, Request) answer) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		var request Request
		if err := json.NewDecoder(r.Body).Decode(&request); err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		defer func() { // net/http would hide it, and the caller would take it for a kill
			if failure := recover(); failure != nil {
				_ = json.NewEncoder(w).Encode(answer{Outcome: unanswered, Error: fmt.Sprint("panic: ", failure)})
			}
		}()
		_ = json.NewEncoder(w).Encode(serve(r.Context(), request))
	}
}

func call[Request transfer | leg | sumRequest](ctx context.Context, client *http.Client, endpoint string, request Request) (reply answer, err error) {
	body, err := json.Marshal(request)
	if err != nil {
		return reply, err
	}
	post, err := http.NewRequestWithContext(ctx, http.MethodPost, "http://"+endpoint, bytes.NewReader(body))
	if err != nil {
		return reply, err
	}
	response, err := client.Do(post)
	if err != nil {
		return reply, err
	}
	defer response.Body.Close()
	err = json.NewDecoder(response.Body).Decode(&reply)
	return reply, err
}

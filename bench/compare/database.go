package main

import (
	"context"
	"database/sql"
	"fmt"
	"log"
	"os"
	"time"

	"github.com/seatamysql/seatamysql/bench/internal/rig"
	"github.com/seatamysql/seatamysql/bench/internal/tpcc"
	"github.com/seatamysql/seatamysql/bench/internal/workload"
	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
	"github.com/seatamysql/seatamysql/tcc"
	"github.com/seatamysql/seatamysql/undo"
)

func dsns(addr, params string) (both [2]string) {
	for i, name := range workload.DatabaseNames() {
		both[i] = "root@tcp(" + addr + ")/" + name + "?interpolateParams=true" + params
	}
	return both
}

// serverProgram returns a path, or "" for mysqltest's default.
func serverProgram(ctx context.Context, server string) (string, error) {
	switch {
	case server != "mysql" && server != "mariadb":
		return server, nil
	case server == "mysql" && os.Getenv(mysqltest.ProgramVariable) == "":
		return rig.MySQL(ctx)
	}
	return "", nil
}

func (a *arena) startDatabase(ctx context.Context) error {
	program, err := serverProgram(ctx, a.server)
	if err != nil {
		return err
	}
	a.mysql, err = mysqltest.StartServer(ctx, mysqltest.Options{Program: program, Durable: true, Flags: []string{
		"--max-connections=5000", "--innodb-buffer-pool-size=1G",
		"--loose-innodb-redo-log-capacity=1G", // with MySQL's 100 MB, checkpoints fall on some turns and not on others
		fmt.Sprintf("--innodb-lock-wait-timeout=%.0f", workload.LockWait.Seconds()),
	}})
	if err != nil {
		return err
	}
	a.own(a.mysql)
	server, err := sql.Open("mysql", a.mysql.DSN()+"/")
	if err != nil {
		return err
	}
	defer server.Close()
	for i, dsn := range dsns(a.mysql.Addr(), "") {
		if _, err := server.ExecContext(ctx, "CREATE DATABASE "+workload.DatabaseNames()[i]+" CHARACTER SET utf8mb4"); err != nil {
			return err
		}
		a.referee[i], err = sql.Open("mysql", dsn)
		if err != nil {
			return err
		}
		a.own(a.referee[i])
		if err := createTables(ctx, a.referee[i]); err != nil {
			return err
		}
	}
	return nil
}

func createTables(ctx context.Context, db *sql.DB) error {
	if err := undo.Migrate(ctx, db); err != nil {
		return err
	}
	for _, statement := range workload.Tables() {
		if _, err := db.ExecContext(ctx, statement); err != nil {
			return err
		}
	}
	return tcc.Migrate(ctx, db)
}

func (a *arena) shop() tpcc.Shop {
	return tpcc.Shop{Orders: a.referee[workload.Left], Stock: a.referee[workload.Right]}
}

// fitTables readies the tables for a contender's work.
func (a *arena) fitTables(ctx context.Context, w *workload.Workload, c contender) error {
	if w.TPCC == nil || a.historyKeyShown == (c == java) {
		return nil
	}
	a.historyKeyShown = c == java
	return a.shop().ShowHistoryKey(ctx, a.historyKeyShown)
}

// loadTPCC loads the data once, if a heat needs it.
func (a *arena) loadTPCC(ctx context.Context, heats []heat) error {
	for _, h := range heats {
		if h.Workload.TPCC == nil {
			continue
		}
		a.tpccSize = h.Workload.TPCC.Size
		start := time.Now()
		if err := a.shop().Load(ctx, a.tpccSize); err != nil {
			return err
		}
		log.Printf("loaded %s in %.1f s", a.tpccSize, time.Since(start).Seconds())
		break
	}
	return nil
}

// settle waits until phase two has deleted every undo row, and empties the tables that only grow.
func (a *arena) settle(ctx context.Context) error {
	for _, db := range a.referee {
		for pending := true; pending; {
			if err := db.QueryRowContext(ctx, "SELECT EXISTS (SELECT 1 FROM undo_log WHERE log_status=0)").Scan(&pending); err != nil {
				return fmt.Errorf("phase two did not finish: %w", err)
			}
			if pending {
				time.Sleep(20 * time.Millisecond)
			}
		}
		for _, table := range []string{"floor_log", "tcc_fence_log"} {
			var used bool
			err := db.QueryRowContext(ctx, "SELECT EXISTS (SELECT 1 FROM "+table+")").Scan(&used)
			if used {
				_, err = db.ExecContext(ctx, "TRUNCATE "+table)
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// Command record-undo fills golden files with the undo rows that Apache Seata's Java client writes.
//
//	go run ./cmd/record-undo ../../testdata/javaundo/*.json
//
// It runs each file's setup and statements on a throwaway database server, and rewrites its rows.
package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/seatamysql/seatamysql/internal/at/javaundo/golden"
	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
	"github.com/seatamysql/seatamysql/test/interop/apache"
)

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(paths []string) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	// Java splits a record at 80% of the packet limit. A low one keeps the split record small.
	database, err := mysqltest.StartServer(ctx, mysqltest.Options{Flags: []string{"--max-allowed-packet=64K"}})
	if err != nil {
		return err
	}
	defer database.Close()
	server, err := apache.StartServer(ctx, apache.ServerOptions{})
	if err != nil {
		return err
	}
	defer server.Close()

	var failures []error
	peers := map[string]*apache.Peer{}
	for i, path := range paths {
		c, err := golden.Read(path)
		if err != nil {
			return err
		}
		settings := strings.Join(c.Java, " ")
		if peers[settings] == nil {
			peer, err := apache.StartPeer(ctx, apache.PeerOptions{Coordinator: server.Addr(), JVM: apache.JVM{Properties: c.Java}})
			if err != nil {
				return err
			}
			defer peer.Close()
			peers[settings] = peer
		}
		c.Rows, err = record(ctx, peers[settings], database.DSN(), fmt.Sprint("golden", i), c)
		if err != nil {
			failures = append(failures, fmt.Errorf("%s: %w", path, err))
			continue
		}
		failures = append(failures, c.Write(path))
	}
	return errors.Join(failures...)
}

func record(ctx context.Context, peer *apache.Peer, server, name string, c golden.Case) ([]golden.Row, error) {
	db, err := sql.Open("mysql", server+"/")
	if err != nil {
		return nil, err
	}
	defer db.Close()
	db.SetMaxOpenConns(1)
	for _, statement := range append([]string{"CREATE DATABASE " + name + " CHARACTER SET utf8mb4", "USE " + name}, c.Setup...) {
		if _, err := db.ExecContext(ctx, statement); err != nil {
			return nil, err
		}
	}
	xid, err := peer.Begin(ctx, "golden", time.Hour)
	if err != nil {
		return nil, err
	}
	if err := peer.Exec(ctx, xid, server+"/"+name, c.Statements...); err != nil {
		return nil, err
	}

	rows, err := db.QueryContext(ctx, "SELECT xid, branch_id, context, rollback_info FROM undo_log WHERE log_status < 2 ORDER BY branch_id")
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	var all []golden.Row
	for rows.Next() {
		var row golden.Row
		var payload []byte
		if err := rows.Scan(&row.XID, &row.Branch, &row.Context, &payload); err != nil {
			return nil, err
		}
		row.SetPayload(payload)
		all = append(all, row)
	}
	return all, rows.Err()
}

package main

import (
	"context"
	"database/sql"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/seatamysql/seatamysql/bench/internal/workload"
)

// floor sends the least SQL that AT mode needs: each statement with its images in one round trip, then the
// undo row with the COMMIT. It has no coordinator, takes no global locks, and never deletes an undo row.
func floor(dbs databases, ids *atomic.Int64) branchRunner {
	return func(ctx context.Context, b workload.Branch, d workload.Draw) error {
		conn, err := dbs[b.Database].Conn(ctx)
		if err != nil {
			return err
		}
		defer conn.Close()
		var images []byte
		for i, s := range b.Statements {
			own := s.Values(d)
			key := own[len(own)-strings.Count(s.After, "?"):]
			batch, args := s.SQL, own
			if s.Before != "" {
				batch, args = s.Before+";"+batch, slices.Concat(key, args)
			}
			if s.After != "" {
				batch, args = batch+";"+s.After, append(args, key...)
			}
			if i == 0 {
				batch = "BEGIN;" + batch
			}
			images, err = fetch(ctx, conn, images, batch, args...)
			if err != nil {
				return err
			}
		}
		id := ids.Add(1)
		_, err = conn.ExecContext(ctx, "INSERT INTO floor_log VALUES (?,?,'serializer=floor',?,0,UTC_TIMESTAMP(6),UTC_TIMESTAMP(6));COMMIT",
			id, fmt.Sprintf("127.0.0.1:8091:%019d", id), images)
		return err
	}
}

// xaByHand is two-phase commit with no coordinator and no log of its decisions.
func xaByHand(dbs databases, ids *atomic.Int64) transact {
	return func(ctx context.Context, w *workload.Workload, d workload.Draw) (err error) {
		conns, names := make([]*sql.Conn, len(w.Branches)), make([]string, len(w.Branches))
		for i, b := range w.Branches {
			conns[i], err = dbs[b.Database].Conn(ctx)
			if err != nil {
				return err
			}
			defer conns[i].Close()
			names[i] = fmt.Sprintf(" 'hand-%d'", ids.Add(1))
			if err := execAll(ctx, conns[i], "XA START"+names[i]); err != nil {
				return err
			}
			if err := runStatements(ctx, conns[i], d, b.Statements...); err != nil {
				return err
			}
			if i == 0 {
				time.Sleep(w.Pause)
			}
		}
		steps, outcome := []string{"XA END", "XA PREPARE", "XA COMMIT"}, error(nil)
		if d.RollBack {
			steps, outcome = []string{"XA END", "XA ROLLBACK"}, errAsked
		}
		for _, step := range steps {
			for i, conn := range conns {
				if err := execAll(ctx, conn, step+names[i]); err != nil {
					return err
				}
			}
		}
		return outcome
	}
}

package at

import (
	"cmp"
	"context"

	"github.com/seatamysql/seatamysql/internal/at/javaundo"
	"github.com/seatamysql/seatamysql/internal/at/lockkey"
	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
)

// addJava returns the record with more changes, unless the Java client could not undo them or would not wait for them.
func (r *Resource) addJava(ctx context.Context, g *schema.Guard, record javaundo.Record, changes []rowimage.Change) (javaundo.Record, error) {
	clock, err := r.clock(ctx)
	if err != nil {
		return record, err
	}
	for _, change := range changes {
		name := plan.Name{Schema: cmp.Or(change.Schema, r.Home()), Name: change.Table}
		t := g.Known(name)
		if t == nil {
			t, err = r.Catalog.Load(ctx, name)
			if err != nil {
				return record, err
			}
		}
		if err := record.Add(change, t, clock); err != nil {
			return record, err
		}
		if err := r.vetJavaLocks(change, t); err != nil {
			return record, err
		}
	}
	return record, nil
}

// clock uses a connection of phase two, as a query on the application's would disturb ROW_COUNT() and FOUND_ROWS().
func (r *Resource) clock(ctx context.Context) (clock javaundo.Clock, err error) {
	if known := r.javaClock.Load(); known != nil {
		return *known, nil
	}
	err = r.pool.Do(ctx, func(g *schema.Guard) (err error) {
		clock, err = javaundo.ReadClock(ctx, g.Conn, r.JavaZone)
		return err
	})
	if err == nil {
		r.javaClock.Store(&clock)
	}
	return clock, err
}

func (r *Resource) vetJavaLocks(change rowimage.Change, t *schema.Table) error {
	if !r.SharedWithJava() {
		return nil
	}
	for _, edit := range change.Edits {
		key := edit.Any()[:change.KeyLen]
		if lockkey.Format(r.id, t.Name.Schema, []lockkey.Key{lockkey.Row(t, key)}) != javaundo.LockKey(t, key) {
			return refusal.New("Seata's Java client would not respect the lock on a row of %s; in a table shared with Java, a key must be numbers,"+
				" dates or text of at most 36 characters without any of \",;:^\", the table's name at most 32, and both with seataResource at most 122", t.SQL)
		}
	}
	return nil
}

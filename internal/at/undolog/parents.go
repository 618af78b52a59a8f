package undolog

import (
	"context"
	"slices"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// A rival may have deleted the parent of a child that is about to come back, and not have committed yet. The rollback
// must wait for it: the rival's commit then meets the global lock, and fails. Otherwise that lock would be free by then,
// and the child left an orphan. The search for orphans does wait, but only in parents that the account may read.

// lockHiddenParents locks the other parents. The server's own check of a foreign key needs no privilege,
// so the work is rehearsed with foreign keys on, and taken back. The locks stay.
func (r *restoration) lockHiddenParents(ctx context.Context, b *binding, w work) error {
	if !b.checksKeys() || r.isFragile(b) {
		return nil
	}
	hidden, err := r.needsHiddenParent(ctx, b, w)
	if err != nil || !hidden {
		return err
	}
	removals := newScript(r.MaxPacket())
	removals.delete(b, w.only(step.deletes))
	r.Queue(sqlconn.Text("SAVEPOINT attempt"))
	err = r.Run(ctx, removals.finish()...)
	if err == nil {
		err = r.rehearseKeyed(ctx, b, w.only(func(s step) bool { return !s.deletes() && !b.wouldCascade(s) }))
	}
	if err != nil && !sqlconn.IsRejection(err) { // The write itself deals with a row that is rejected.
		return err
	}
	r.Queue(sqlconn.Text(undoAttempt))
	return nil
}

func (r *restoration) rehearseKeyed(ctx context.Context, b *binding, w work) error {
	keyed := r.session
	keyed.keyed = true
	defer r.use(r.session)
	r.use(keyed)
	s := newScript(r.MaxPacket())
	s.modifier = "IGNORE " // An old orphan must not keep the later rows from being checked.
	return r.Run(ctx, s.inPlace(b, w)...)
}

// needsHiddenParent reports whether some work gives a row a parent in a table that the account may not read.
func (r *restoration) needsHiddenParent(ctx context.Context, b *binding, w work) (bool, error) {
	var probes []*sqlconn.Query
	for _, fk := range b.table.Parents {
		columns := b.table.Named(fk.ChildColumns)
		if !slices.ContainsFunc(w, func(s step) bool { return s.inserts() || b.sets(s, columns) }) {
			continue
		}
		var conditions []string
		for _, name := range fk.ParentColumns {
			conditions = append(conditions, rowimage.Quote(name)+" IS NULL")
		}
		probes = append(probes, sqlconn.Text("DO (SELECT 1 FROM "+schema.Qualified(fk.Parent)+" WHERE 0 AND "+strings.Join(conditions, " AND ")+")"))
	}
	if len(probes) == 0 {
		return false, nil
	}
	if err := r.Run(ctx); err != nil { // The errors below are then the probes' own.
		return false, err
	}
	err := r.Run(ctx, probes...)
	switch {
	case sqlconn.IsDenied(err):
		return true, nil
	case sqlconn.IsError(err, sqlconn.Lasting()...): // The search for orphans judges a parent that is gone.
		return false, nil
	}
	return false, err
}

// wouldCascade reports whether a step would change other rows if foreign keys were on.
func (b *binding) wouldCascade(s step) bool {
	return s.updates() && slices.ContainsFunc(b.table.Children, func(fk *schema.ForeignKey) bool {
		return fk.Acts(schema.OnUpdate) && b.sets(s, b.table.Named(fk.ParentColumns))
	})
}

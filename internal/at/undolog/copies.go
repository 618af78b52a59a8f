package undolog

import (
	"context"
	"slices"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// pt-online-schema-change gives the copy of a table the same foreign keys, so a cascade changes both, and the branch
// records both. In the end only one of them is left, under the table's own name. The changes to that name restore it.

// withoutVanishedCopies leaves out the changes to such copies as no longer exist.
func (r *restoration) withoutVanishedCopies(ctx context.Context, changes []rowimage.Change) ([]rowimage.Change, error) {
	kept := make([]rowimage.Change, 0, len(changes))
	for _, change := range changes {
		original, named := originalOf(change.Table)
		isOriginal := func(other rowimage.Change) bool {
			return other.Schema == change.Schema && strings.TrimLeft(other.Table, "_") == original
		}
		if named && slices.ContainsFunc(changes, isOriginal) {
			gone, err := r.isGone(ctx, &change)
			if err != nil {
				return nil, err
			}
			if gone {
				continue
			}
		}
		kept = append(kept, change)
	}
	return kept, nil
}

// originalOf returns the table that a name such as _item_new or __item_old stands for.
func originalOf(name string) (original string, ok bool) {
	isCopy := strings.HasPrefix(name, "_") && (strings.HasSuffix(name, "_new") || strings.HasSuffix(name, "_old"))
	if !isCopy {
		return "", false
	}
	return strings.TrimLeft(name[:len(name)-len("_new")], "_"), true
}

// isGone reports whether a change's table does not exist. If it does, it now stays until the rollback ends.
func (r *restoration) isGone(ctx context.Context, change *rowimage.Change) (bool, error) {
	if err := r.Run(ctx); err != nil { // The error below is then the query's own.
		return false, err
	}
	err := r.Exec(ctx, "DO (SELECT 1 FROM "+schema.Qualified(nameOf(change, r.home))+" WHERE 0 FOR UPDATE)")
	if sqlconn.IsError(err, sqlconn.ErrNoSuchTable) {
		return true, nil
	}
	return false, err
}

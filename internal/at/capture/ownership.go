package capture

import (
	"context"
	"slices"
	"time"

	"github.com/seatamysql/seatamysql/internal/at/lockkey"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// secondLookFor bounds the wait for a read on a second connection, with secondLookPerRow more for each row.
// The read may be queued behind an ALTER TABLE that is waiting for this very transaction.
const (
	secondLookFor    = 2 * time.Second
	secondLookPerRow = 100 * time.Microsecond
)

// confirmOwnership makes sure that the rows which seem new in doubtful images are the statement's own.
func (a *attempt) confirmOwnership(ctx context.Context) error {
	for _, m := range a.tables {
		if !m.doubtful {
			continue
		}
		var appeared []rowimage.Row
		for _, e := range m.edits {
			if e.Before != nil {
				continue
			}
			// A second connection does not see what this transaction did earlier. Then only a read beforehand
			// can tell, and no other session can have come in between, as the row has been locked ever since.
			if a.wrote(m.Table, m.Key(e.After)) {
				if a.scope == namedRows {
					return errUnproven
				}
				continue
			}
			appeared = append(appeared, m.Key(e.After))
		}
		older, err := a.committed(ctx, m.Table, appeared)
		if err != nil {
			return err
		}
		if len(older) > 0 {
			return errUnproven
		}
	}
	return nil
}

func (a *attempt) wrote(t *schema.Table, identity rowimage.Row) bool {
	return a.req.Wrote != nil && a.req.Wrote(lockkey.Row(t, identity))
}

// committed returns those of the identities, joined, whose rows a second connection can see.
// This transaction must have locked the rows, so that the answer cannot change.
func (a *attempt) committed(ctx context.Context, t *schema.Table, identities []rowimage.Row) (map[string]bool, error) {
	if len(identities) == 0 {
		return nil, nil
	}
	asked := make(map[string]bool, len(identities))
	for _, identity := range identities {
		asked[rowimage.Join(identity)] = true
	}
	seen := map[string]bool{}
	keys := t.Keys()
	note := func(row rowimage.Row) error {
		// The index may find another spelling of the key, which the statement has replaced.
		if key := rowimage.Join(keys.Key(row)); asked[key] {
			seen[key] = true
		}
		return nil
	}
	var queries []*sqlconn.Query
	for chunk := range slices.Chunk(identities, schema.LookupSize) {
		where := string(schema.AppendMatch(nil, "", t.Identity.Columns, chunk))
		queries = append(queries, sqlconn.Select("SELECT "+keys.List("")+" FROM "+t.SQL+" WHERE "+where, note))
	}
	return seen, a.secondLook(ctx, len(identities), queries)
}

// secondLook runs queries for so many values on a connection that sees only what is committed.
func (a *attempt) secondLook(ctx context.Context, values int, queries []*sqlconn.Query) error {
	brief, cancel := context.WithTimeout(ctx, secondLookFor+time.Duration(values)*secondLookPerRow)
	defer cancel()
	err := a.db.Catalog.Do(brief, func(conn *sqlconn.Conn) error { return conn.Run(brief, queries...) })
	if err != nil && ctx.Err() == nil {
		return errUnproven
	}
	return err
}

package capture

import (
	"context"
	"slices"
	"strconv"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// For a list of rows, InnoDB reserves consecutive ids at once, and LAST_INSERT_ID() is the first that was used.
// No older row has one of them, and no other session gets one. A query's rows are not counted in advance, so with
// innodb_autoinc_lock_mode=2 their ids come in batches, between which other sessions get theirs.
// So they do in a partitioned table, whatever that setting, as its counter is kept outside InnoDB's lock.

// insertIDs is LAST_INSERT_ID() on either side of the write.
type insertIDs struct{ before, after uint64 }

func (ids *insertIDs) readBefore() *sqlconn.Query {
	return readNumber("LAST_INSERT_ID()", func(n uint64) { ids.before = n })
}

func (ids *insertIDs) readAfter() *sqlconn.Query {
	return readNumber("LAST_INSERT_ID()", func(n uint64) { ids.after = n })
}

// freshIDs reports whether the statement has shown that it generated an id. If it generated none,
// LAST_INSERT_ID() still names an older row.
func (i *insertion) freshIDs() bool {
	return i.ids.before != i.ids.after && !i.plan.OrderMatters && !i.req.MayForceZeroID
}

// onlyGenerates reports whether every row that the statement inserts is sure to get a generated id.
func (i *insertion) onlyGenerates() bool {
	o := i.offer
	if o.bulk {
		return i.table.Auto != nil && !slices.Contains(i.listed, o.columns[0]) && !i.table.MayRekey()
	}
	return o.generated() == len(o.rows) && o.located() && !i.table.MayRekey()
}

// mayGenerate reports whether some row is expected to get a generated id.
func (i *insertion) mayGenerate() bool {
	o := i.offer
	unlisted := i.table.Auto != nil && !slices.Contains(i.listed, o.columns[0])
	return i.keyLog == nil && (unlisted || o.generated() > 0)
}

func (i *insertion) idsInterleave() bool {
	return (i.req.Session.InterleavedIDs || i.table.Partitioned) && i.offer.bulk && i.mayGenerate()
}

// lockEndOfIDs keeps other sessions' rows out from among the new ones, where there are gap locks.
func (i *insertion) lockEndOfIDs() *sqlconn.Query {
	auto := i.table.Auto
	id := auto.Columns[0].SQL
	return lockRows(id, i.table.SQL+auto.Hint()+" ORDER BY "+id+" DESC")
}

// readNextIDs returns a query for the n rows from LAST_INSERT_ID() on, which can follow the write in its batch.
func (i *insertion) readNextIDs(n int) *sqlconn.Query {
	auto := i.table.Auto
	ids := []byte("LAST_INSERT_ID()")
	for offset := i.req.Session.IDStep; n > 1; n-- {
		ids = strconv.AppendUint(append(ids, ",LAST_INSERT_ID()+"...), offset, 10)
		offset += i.req.Session.IDStep
	}
	return i.images.scan(auto.Hint()+" WHERE "+auto.Columns[0].SQL+" IN ("+string(ids)+")", i.images.putAfter)
}

// readGenerated reads the rows that got generated ids, of which there should be n.
func (i *insertion) readGenerated(ctx context.Context, n int64, put receiver) error {
	m, auto := i.images, i.table.Auto
	if n <= 0 || !i.mayGenerate() {
		return nil
	}
	if n > rowimage.MaxRows {
		return errTooLarge
	}
	if !i.onlyGenerates() && !i.freshIDs() {
		m.doubtful = true
	}
	if m.doubtful {
		put = i.unlessWritten(put)
	}
	if n > 1 && !i.idsAreConsecutive() {
		return i.readFromFirstID(ctx, put)
	}
	if !i.offer.bulk {
		n = min(n, int64(i.offer.generated())) // Further ids may be another session's.
	}
	ids := make([]rowimage.Row, n)
	id := i.ids.after
	for j := range ids {
		ids[j] = rowimage.Row{strconv.AppendUint(nil, id, 10)}
		id += i.req.Session.IDStep
	}
	return i.db.Run(ctx, m.byIndex(auto, ids, put)...)
}

// unlessWritten rejects the rows of the transaction's earlier statements, which a second look would take for new.
func (i *insertion) unlessWritten(put receiver) receiver {
	return func(row rowimage.Row) error {
		if identity := i.images.Key(row); i.images.find(identity) == nil && i.wrote(i.table, identity) {
			return errNeedsTable
		}
		return put(row)
	}
}

// idsAreConsecutive reports whether nothing can have made the counter jump, as a given id above it does.
func (i *insertion) idsAreConsecutive() bool {
	above := func(row []key) bool {
		id, err := strconv.ParseUint(string(row[0].image), 10, 64)
		return err == nil && id >= i.ids.after
	}
	return !i.idsInterleave() && !slices.ContainsFunc(i.offer.rows, above)
}

// readFromFirstID reads all rows from the first generated id on, and leaves out those that other sessions have added.
func (i *insertion) readFromFirstID(ctx context.Context, put receiver) error {
	m, auto := i.images, i.table.Auto
	var rows, identities []rowimage.Row
	from := auto.Hint() + " WHERE " + auto.Columns[0].SQL + ">=" + strconv.FormatUint(i.ids.after, 10)
	size := i.read.Bytes
	err := i.db.Run(ctx, m.scan(from, func(row rowimage.Row) error {
		rows = append(rows, row)
		identities = append(identities, m.Key(row))
		size += bytesOf(row)
		if size > rowimage.MaxBytes {
			return errTooLarge
		}
		return nil
	}))
	if err != nil {
		return err
	}
	var others map[string]bool
	if !i.idsInterleave() || !i.req.GapLocks {
		others, err = i.committed(ctx, i.table, identities)
		if err != nil {
			return err
		}
	}
	for _, row := range rows {
		// A row that has been read already may be committed because it is older, and yet have changed.
		if others[rowimage.Join(m.Key(row))] && m.find(m.Key(row)) == nil {
			continue
		}
		if err := put(row); err != nil {
			return err
		}
	}
	return nil
}

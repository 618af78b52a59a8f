package engine

import (
	"maps"
	"slices"

	"github.com/seatamysql/seatamysql/internal/tc/store"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

// maxPages makes the outcomes cover the last 8 million ids, in about 4 MB.
const maxPages = 1 << 15

// The two stored bits of an outcome; zero is none.
const (
	outcomeCommitted = 1 + iota
	outcomeRolledBack
	outcomeTimedOut
)

// outcomes remembers how transactions ended. Ids are dense, so it is a bitmap.
type outcomes struct {
	pages   map[int64]*store.Page
	order   []int64 // page numbers, oldest first
	changed map[int64]struct{}
	horizon int64 // below this id, a missing outcome may just have been forgotten
}

func newOutcomes(pages map[int64]*store.Page, horizon int64) outcomes {
	return outcomes{pages: pages, order: slices.Sorted(maps.Keys(pages)), changed: map[int64]struct{}{}, horizon: horizon}
}

func (o *outcomes) save(batch *store.Batch) {
	for number := range o.changed {
		batch.PutPage(number, o.pages[number])
	}
	clear(o.changed)
}

// remember records an outcome, which is stored with the batch that is being filled.
func (e *Engine) remember(id int64, outcome byte) {
	o, number := &e.outcomes, id/store.PageSize
	page := o.pages[number]
	if page == nil {
		if len(o.order) >= maxPages {
			e.forgetOldestPage()
		}
		page = new(store.Page)
		o.pages[number] = page
		o.order = append(o.order, number)
	}
	page[id%store.PageSize/4] |= outcome << (id % 4 * 2)
	o.changed[number] = struct{}{}
}

func (e *Engine) forgetOldestPage() {
	o := &e.outcomes
	oldest := o.order[0]
	o.order = o.order[1:]
	o.horizon = max(o.horizon, (oldest+1)*store.PageSize)
	delete(o.pages, oldest)
	delete(o.changed, oldest)
	e.journal.batch.DeletePage(oldest)
	e.saveMeta()
}

func outcomeIn(page *store.Page, id int64) byte { return page[id%store.PageSize/4] >> (id % 4 * 2) & 3 }

// pastStatus returns the status of an xid that is not among the live transactions.
func (e *Engine) pastStatus(xid string) protocol.GlobalStatus {
	_, id, ok := protocol.SplitXID(xid)
	if !ok || e.live(id) != nil {
		return protocol.GlobalFinished
	}
	if page := e.outcomes.pages[id/store.PageSize]; page != nil {
		switch outcomeIn(page, id) {
		case outcomeCommitted:
			return protocol.GlobalCommitted
		case outcomeRolledBack:
			return protocol.GlobalRollbacked
		case outcomeTimedOut:
			return protocol.GlobalTimeoutRollbacked
		}
	}
	return protocol.GlobalFinished
}

// pastStatusOfOwn is pastStatus for a caller that began or joined xid here. A transaction is stored with its first branch, so if
// it is neither live nor remembered, a restart took it before it had changed anything. A mere query gets no such
// inference: recovery also asks about xids that may be another coordinator's.
func (e *Engine) pastStatusOfOwn(xid string) protocol.GlobalStatus {
	if e.leftNoTrace(xid) {
		return protocol.GlobalRollbacked
	}
	return e.pastStatus(xid)
}

// leftNoTrace reports whether xid may be this store's, and is known never to have had a branch or a stored outcome.
func (e *Engine) leftNoTrace(xid string) bool {
	_, id, _ := protocol.SplitXID(xid)
	return e.live(id) == nil && id >= e.outcomes.horizon && e.pastStatus(xid) == protocol.GlobalFinished && e.ids.mayHaveIssued(id)
}

// pastStatusForQuery is pastStatus for a client that cleans up. The sweeper of the first release deletes old undo rows on
// hearing Finished, so that is said only of a transaction that ended here and has been forgotten since. Any other
// may have been undecided in a store that was lost, or replaced by an older copy.
func (e *Engine) pastStatusForQuery(xid string) protocol.GlobalStatus {
	status := e.pastStatus(xid)
	_, id, _ := protocol.SplitXID(xid)
	forgotten := id < e.outcomes.horizon && e.ids.surelyIssued(id)
	if status == protocol.GlobalFinished && !forgotten {
		return protocol.GlobalUnknown
	}
	return status
}

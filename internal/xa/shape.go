package xa

import (
	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/sqlparse"
)

const (
	cachedShapes   = 1024
	maxCachedQuery = 8 << 10
)

// dialect is the part of a session that decides what a query means.
type dialect struct {
	sqlparse.Session
	database string
}

type shapeKey struct {
	dialect
	query string
}

// shape is the little that XA mode needs to know of a query. The server does the
// undoing, so a query that the parser refuses just counts as one that may do anything.
type shape struct {
	opaque             bool // the parser refuses it, as it does CALL
	mayWrite           bool
	mayWriteOrLockRows bool // unlike mayWrite, it counts locking reads, and not savepoints
	mayEndPlain        bool // it may end a transaction that is not an XA one
	mayChangeDialect   bool
	refs               []ref // what it writes or calls
}

func (r *Resource) shapeOf(query string, d dialect) shape {
	key := shapeKey{d, query}
	s, cached := r.shapes.Get(key)
	if !cached {
		s = readShape(query, d)
		if len(query) <= maxCachedQuery {
			r.shapes.Add(key, s)
		}
	}
	return s
}

func readShape(query string, d dialect) (s shape) {
	statements, err := sqlparse.Parse(query, d.Session)
	if err != nil {
		return shape{opaque: true, mayWrite: true, mayWriteOrLockRows: true, mayEndPlain: true, mayChangeDialect: true, refs: mentions(query, d.database)}
	}
	add := func(name plan.Name, routine bool) {
		if name.Schema == "" {
			name.Schema = d.database
		}
		s.refs = append(s.refs, ref{name, routine})
	}
	for _, statement := range statements {
		p := plan.Handle(statement).Plan()
		harmless := p.Kind == plan.Read || p.Kind == plan.LockingRead || p.Kind == plan.Session
		s.mayWrite = s.mayWrite || !harmless || len(p.Calls) > 0
		s.mayWriteOrLockRows = s.mayWriteOrLockRows || p.Kind.Writes() || p.Kind == plan.LockingRead || len(p.Calls) > 0
		controlsTransaction := p.Kind == plan.Begin || p.Kind == plan.Commit || p.Kind == plan.Rollback
		s.mayEndPlain = s.mayEndPlain || p.SetsAutocommit || controlsTransaction
		s.mayChangeDialect = s.mayChangeDialect || p.Kind == plan.Session
		for _, table := range p.Rows.Tables {
			if p.Kind.Writes() && !table.Derived {
				add(table.Name, false)
			}
		}
		for _, call := range p.Calls {
			add(call, true)
		}
	}
	return s
}

package sqlparse

import (
	"slices"
	"sync"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
)

func parseRead(p *plan.Statement, r run) (err error) {
	p.Locking, err = lockingBlocks(r, nil, true)
	if len(p.Locking) > 0 {
		p.Kind = plan.LockingRead
	} else {
		p.Select = sync.OnceValue(func() *plan.Select { return describeSelect(r) })
	}
	return err
}

// lockingClause returns the index of FOR UPDATE, FOR SHARE or LOCK IN SHARE MODE, or the run's length.
func (r run) lockingClause() int {
	return r.where(0, func(i int) bool {
		return r.is(i, "FOR") && r.is(i+1, "UPDATE", "SHARE") || r.is(i, "LOCK") && r.is(i+1, "IN")
	})
}

// takesLockingClause reports whether a query has no locking clause, and one may be added at its end.
func (r run) takesLockingClause() bool {
	_, body := cutWith(r)
	arms := body.split("UNION", "EXCEPT", "INTERSECT")
	if len(arms) == 0 || r.lockingClause() < r.len() {
		return false
	}
	return arms[len(arms)-1].isLockableArm()
}

func (r run) isLockableArm() bool {
	return r.is(r.skip(0, "ALL", "DISTINCT"), "SELECT") && r.has("FROM") && !r.has("JSON_TABLE") // MySQL cannot lock that
}

// unlockedArms returns the arms of a UNION, but for the last, that can take a locking clause in parentheses of their own.
func (r run) unlockedArms() (spans []plan.Span) {
	_, body := cutWith(r)
	arms := body.split("UNION", "EXCEPT", "INTERSECT")
	for i, arm := range arms {
		if i < len(arms)-1 && arm.isLockableArm() && arm.lockingClause() == arm.len() {
			spans = append(spans, arm.tail(arm.skip(0, "ALL", "DISTINCT")).span())
		}
	}
	return spans
}

// lockingBlocks returns the query blocks, at any depth, that have a locking clause.
func lockingBlocks(r run, common []string, outermost bool) ([]plan.Block, error) {
	common = append(slices.Clip(common), commonTables(r)...)
	var blocks []plan.Block
	if at := r.lockingClause(); at < r.len() {
		clause := r.slice(at, r.find(at, "UNION", "EXCEPT", "INTERSECT", "INTO"))
		var err error
		blocks, err = queryBlocks(r, clause, common)
		if err != nil {
			return nil, err
		}
	}
	if _, body := cutWith(r); !outermost || !body.is(0, "SELECT") || body.has("UNION", "EXCEPT", "INTERSECT") {
		for i := range blocks {
			blocks[i].FieldsEnd = 0
		}
	}
	for i := 0; i < r.len(); i = r.next(i) {
		if r.is(i, "(") {
			nested, err := lockingBlocks(r.inside(i), common, false)
			if err != nil {
				return nil, err
			}
			blocks = append(blocks, nested...)
		}
	}
	return blocks, nil
}

// queryBlocks applies a locking clause to every arm of a query. The servers differ on which arms it covers.
func queryBlocks(query, clause run, common []string) ([]plan.Block, error) {
	_, query = cutWith(query)
	var blocks []plan.Block
	for _, arm := range query.split("UNION", "EXCEPT", "INTERSECT") {
		arm = arm.tail(arm.skip(0, "ALL", "DISTINCT"))
		if arm.is(0, "(") {
			nested, err := queryBlocks(arm.inside(0), clause, common)
			if err != nil {
				return nil, err
			}
			blocks = append(blocks, nested...)
		} else if arm.has("FROM", "TABLE") {
			block, err := queryBlock(arm, clause, common)
			if err != nil {
				return nil, err
			}
			blocks = append(blocks, block)
		}
	}
	return blocks, nil
}

func queryBlock(r, clause run, common []string) (plan.Block, error) {
	merges := r.has("DISTINCT", "DISTINCTROW", "GROUP", "HAVING", "INTO", "SQL_CALC_FOUND_ROWS") || r.aggregates()
	r = r.slice(0, r.lockingClause())
	from := r.find(0, "FROM", "TABLE")
	end := min(r.find(from, "GROUP", "HAVING", "ORDER", "LIMIT", "INTO"), r.where(from, func(i int) bool {
		return r.is(i, "WINDOW") && r.is(i+2, "AS") || r.is(i, "FETCH") || r.is(i, "OFFSET") && r.is(i+2, "ROW", "ROWS")
	}))
	where := r.slice(0, end).find(from, "WHERE")
	block := selection(r.slice(0, end), where)
	block.From = r.slice(from+1, where).span()
	addJoins(&block, r.slice(from+1, where))
	block.Lock = clause.span()
	block.NoWait = clause.has("NOWAIT")
	if !merges {
		block.FieldsEnd = r.endOf(from)
	}
	var o outline
	o.add("SELECT 1 FROM")
	o.tables(r.slice(from+1, where))
	described := plan.Statement{Rows: block}
	err := o.describe(&described, common)
	return described.Rows, err
}

// aggregates reports whether a result row may depend on several rows. An aggregate in a subquery of the
// select list or of ORDER BY belongs to the outer query if it names only that one's columns.
func (r run) aggregates() bool {
	from := r.find(0, "FROM")
	order := r.find(from, "ORDER")
	for i := 0; i < r.len(); i++ {
		if r.is(i, "OVER") || r.isAggregate(i) {
			return true
		}
		if !r.is(i, "(") || !r.is(i+1, "SELECT") {
			continue
		}
		subquery := r.inside(i)
		mayBeOuter := func(j int) bool { return subquery.isAggregate(j) && !subquery.is(j+2, "*") }
		if (i < from || i > order) && subquery.anywhere(mayBeOuter) {
			return true
		}
		i = r.next(i) - 1
	}
	return false
}

func (r run) isAggregate(i int) bool {
	return r.is(i+1, "(") && r.is(i, "AVG", "BIT_AND", "BIT_OR", "BIT_XOR", "COUNT", "GROUP_CONCAT", "JSON_ARRAYAGG", "JSON_OBJECTAGG",
		"MAX", "MIN", "STD", "STDDEV", "STDDEV_POP", "STDDEV_SAMP", "ST_COLLECT", "SUM", "VARIANCE", "VAR_POP", "VAR_SAMP")
}

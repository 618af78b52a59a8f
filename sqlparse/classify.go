package sqlparse

import (
	"slices"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
)

// classify fills in the plan of one statement. Whatever it does not know, it refuses.
func classify(p *plan.Statement, r run) error {
	if err := survey(p, r); err != nil {
		return err
	}
	slices.Sort(p.Subqueries)
	p.Reads = tablesRead(r)
	p.ReadsFoundRows = r.readsFoundRows()
	with, body := cutWith(r)
	p.With = with.span()
	switch {
	case body.is(0, "INSERT", "REPLACE", "UPDATE", "DELETE") && p.ReadsFoundRows:
		return refusal.New("FOUND_ROWS() in a write would describe the driver's own queries; select it first, and pass it as an argument")
	case body.is(0, "INSERT", "REPLACE"):
		return parseInsert(p, body)
	case body.is(0, "UPDATE"):
		return parseUpdate(p, with, body)
	case body.is(0, "DELETE"):
		return parseDelete(p, with, body)
	case body.is(0, "SELECT", "(", "VALUES", "TABLE", "DO"):
		return parseRead(p, r)
	case with.len() > 0:
		return refuseKind("WITH before " + body.at(0))
	case r.is(0, "EXPLAIN", "DESCRIBE", "DESC") && r.has("ANALYZE"):
		return refuseKind("EXPLAIN ANALYZE")
	case r.len() == 0, r.is(0, "SHOW", "HELP", "EXPLAIN", "DESCRIBE", "DESC"):
		return nil
	case r.is(0, "SET", "USE"):
		return parseSession(p, r)
	}
	return parseControl(p, r)
}

func refuseKind(what string) error {
	return refusal.New("%.40s cannot be undone; run it outside the global transaction, or use INSERT, UPDATE and DELETE", strings.ToUpper(what))
}

// cutWith splits a statement or a query after its leading WITH clause, if it has one.
func cutWith(r run) (with, body run) {
	if !r.is(0, "WITH") {
		return run{}, r
	}
	end := r.where(1, func(i int) bool {
		return r.is(i-1, ")") && !r.is(i, "AS", ",", "CYCLE") || r.is(i-1, "RESTRICT") && !r.is(i, ",")
	})
	return r.slice(0, end), r.tail(end)
}

// commonTables returns the names that a leading WITH clause defines.
func commonTables(r run) []string {
	with, _ := cutWith(r)
	var names []string
	for _, definition := range with.tail(with.skip(0, "WITH", "RECURSIVE")).split(",") {
		names = append(names, definition.name(0))
	}
	return names
}

// parseControl reads a statement that controls the transaction, and refuses any other.
func parseControl(p *plan.Statement, r run) error {
	alone := r.skip(1, "WORK") == r.len()
	last := r.len() - 1
	switch {
	case r.is(0, "BEGIN") && alone, r.is(0, "START") && r.is(1, "TRANSACTION"):
		p.Kind = plan.Begin
	case r.is(0, "COMMIT") && alone:
		p.Kind = plan.Commit
	case r.is(0, "ROLLBACK") && alone:
		p.Kind = plan.Rollback
	case r.is(0, "SAVEPOINT") && last == 1:
		p.Kind, p.Savepoint = plan.Savepoint, r.name(last)
	case r.is(0, "ROLLBACK") && r.has("TO"):
		p.Kind, p.Savepoint = plan.RollbackTo, r.name(last)
	case r.is(0, "RELEASE") && last == 2:
		p.Kind, p.Savepoint = plan.Release, r.name(last)
	default:
		return refuseKind(r.at(0))
	}
	return nil
}

// survey notes what matters wherever in the statement it stands.
func survey(p *plan.Statement, r run) error {
	p.NeedsBinding = r.needsBinding()
	if !p.NeedsBinding {
		p.Operands = r.operands()
	}
	sorting := 0        // the index at which the innermost ORDER BY or GROUP BY list ends
	receiver := r.len() // the index of the last variable in a list after INTO
	for i := range r.len() {
		switch r.kind(i) {
		case marker:
			if i < sorting && r.is(i-1, "BY", ",", "(") { // As a literal it would be a column's position.
				p.NeedsBinding = true
			}
		case variable:
			listed := r.is(i-1, "INTO") || r.is(i-1, ",") && i-2 == receiver
			if listed {
				receiver = i
			}
			if listed || r.is(i+1, ":=") {
				p.Variables = append(p.Variables, r.slice(i, i+1).span())
			}
		case symbol:
			if r.is(i, "(") && r.is(i+1, "SELECT", "WITH", "(") {
				query := r.inside(i)
				p.Arms = append(p.Arms, query.unlockedArms()...)
				if query.takesLockingClause() {
					p.Subqueries = append(p.Subqueries, query.span().To)
				}
			}
		case word, quotedName:
			switch {
			case r.is(i, "BY"):
				sorting = r.find(i, "LIMIT", ")")
			case r.is(i, "OUTFILE", "DUMPFILE") && r.is(i-1, "INTO"):
				return refuseKind("SELECT INTO a file")
			case r.is(i, "ROW_COUNT") && r.is(i+1, "("):
				return refusal.New("ROW_COUNT() would describe the driver's own statements; use Result.RowsAffected")
			case r.callsPackage(i):
				return refusal.New("the function %.64s of a package may write; call it through a stored function, or use XA mode", r.name(i))
			case r.is(i, "LAST_INSERT_ID"):
				p.UsesInsertID = true
			case r.is(i, "GET_LOCK", "RELEASE_LOCK") && r.is(i+1, "("):
				p.UsesNamedLock = true
			case r.is(i, "SQL_CALC_FOUND_ROWS"):
				p.CountsRows = true
			}
			if r.is(i+1, ".") && r.is(i-1, ".") {
				p.FullyQualified = append(p.FullyQualified, r.name(i))
			}
			if call, ok := r.storedCall(i); ok {
				p.Calls = append(p.Calls, call)
			} else if r.mayShadowBuiltIn(i) {
				p.Calls = append(p.Calls, plan.Name{Name: r.name(i)})
			}
		}
	}
	return nil
}

// anywhere reports whether a token at any depth matches.
func (r run) anywhere(match func(i int) bool) bool {
	for i := range r.len() {
		if match(i) {
			return true
		}
	}
	return false
}

// random reports whether the run's value depends on chance, or on how often it is evaluated.
func (r run) random() bool {
	return r.drawsSequence() || r.anywhere(func(i int) bool {
		return r.is(i+1, "(") && r.is(i, "RAND", "RANDOM_BYTES", "SYS_GUID", "UUID", "UUID_SHORT", "SLEEP", "ROWNUM")
	})
}

func (r run) seedsRandom() bool {
	return r.anywhere(func(i int) bool { return r.is(i, "RAND") && r.is(i+1, "(") && !r.is(i+2, ")") })
}

func (r run) assigns() bool { return r.anywhere(func(i int) bool { return r.is(i, ":=") }) }

// callsStored reports whether the run calls a function that may be a stored one, and so may be random.
func (r run) callsStored() bool {
	return r.anywhere(func(i int) bool {
		_, stored := r.storedCall(i)
		return stored
	})
}

func (r run) drawsSequence() bool {
	return r.anywhere(func(i int) bool { return r.is(i, "NEXTVAL") || r.is(i, "NEXT") && r.is(i+1, "VALUE") })
}

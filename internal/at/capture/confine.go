package capture

import (
	"context"
	"slices"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// runSelected selects the statement's rows, and then runs it. The write evaluates the predicate again, and may come to
// other rows: by LIMIT, by chance, or as another session commits. Either its count must show that, or it is confined.
func (u *modification) runSelected(ctx context.Context) error {
	if u.plan.Rows.Unrepeatable {
		return errNeedsTable
	}
	s, err := u.selectRows(ctx)
	if err != nil {
		return err
	}
	children := u.newCascade()
	for _, t := range u.targets {
		if err := children.readBefore(ctx, t.images, t.cause); err != nil {
			return err
		}
	}
	mayRunFree := u.scope == namedRows && u.countable() && !u.plan.Rows.Volatile
	mustRunFree := u.selectionMayBeWrong(s)
	if mustRunFree && !mayRunFree {
		return errNeedsTable
	}
	free := mustRunFree || mayRunFree && !u.mayCountUnchanged()
	if u.leavesChoice() && u.scope == namedRows && len(s.keys[0]) > 0 {
		u.choice.selected = len(s.keys[0])
		if free {
			u.choice.resume = candidateRows
		}
		if !free && !u.countShowsChoice() {
			return errUnproven
		}
		free = true
	}
	if u.offeredAll && u.countShowsChoice() && !u.mayCountUnchanged() { // Even a filter could change its plan.
		free = true
	}
	var w write
	for i, t := range u.targets {
		t.images.doubtful = t.images.doubtful || t.moves() && !u.req.GapLocks
		w.before = append(w.before, t.images.byIdentity(s.newKeys[i], t.images.putBefore)...)
		w.after = append(w.after, t.images.byIdentity(s.newKeys[i], t.images.putAfter)...)
	}
	w.after = append(w.after, u.reread()...)
	if free {
		w.statement = u.req.Statement()
	} else {
		w.statement = u.req.statement(u.confinement(s)...)
	}
	if err := u.send(ctx, w); err != nil {
		return err
	}
	if err := children.readAfter(ctx); err != nil {
		return err
	}
	u.passedOver = u.offeredAll && u.usedUpLimit()
	switch {
	case free && u.plan.Ignore && u.leavesChoice() && !u.offeredAll && u.mayHaveSkipped(s): // It may have skipped other rows than these.
		return errUnproven
	case free:
		return u.verifyExactCount()
	case u.limitMayReachFurther() && !u.selectsPastLimit() && u.mayHaveSkipped(s):
		return errUnproven
	}
	return u.verifyConfined()
}

// selectionMayBeWrong reports whether the write could rightly reach rows that the selection has missed.
// Confining it would then change its meaning.
func (u *modification) selectionMayBeWrong(s *selection) bool {
	// A stored function sees the rows that the write has changed so far.
	if u.plan.Rows.CallsStored || u.cascadeFeedsPredicate(s) {
		return true
	}
	// A query reads the transaction's snapshot wherever it does not lock. The write reads the latest rows.
	if u.req.Snapshot && u.req.GapLocks && u.plan.Queries.Unlockable {
		return true
	}
	block := &u.plan.Rows
	for i, ref := range block.Tables {
		// A cascade takes rows or values away, which gives a join new rows only if it looks for what is missing.
		isSource := !ref.Derived && u.targetAt(i) == nil
		if isSource && (u.mayBeView(ref.Name) || block.SeeksAbsence && u.isCascadedInto(ref.Name)) {
			return true
		}
	}
	return slices.ContainsFunc(u.plan.Queries.Tables, func(name plan.Name) bool { return u.mayBeView(name) || u.isCascadedInto(name) })
}

func (u *modification) isCascadedInto(name plan.Name) bool {
	return slices.ContainsFunc(u.tables, func(m *images) bool { return m.cascaded && strings.EqualFold(m.Table.Name.Name, name.Name) })
}

// targetAt returns the target that is an entry of the FROM clause, or nil if that is only read.
func (u *modification) targetAt(index int) *target {
	for _, t := range u.targets {
		if t.index == index {
			return t
		}
	}
	return nil
}

// limitMayReachFurther reports whether LIMIT might not count a selected row, which IGNORE skips or a cascade deletes first.
func (u *modification) limitMayReachFurther() bool {
	switch {
	case u.plan.Rows.Limit.Empty():
		return false
	case u.deletes():
		return u.plan.Ignore || u.targets[0].cascades
	}
	return u.plan.Ignore && len(u.targets[0].table.Checks) > 0 // An UPDATE does count a row that a key rejects.
}

// selectsPastLimit reports whether the selection leaves LIMIT to the write, which must then evaluate the predicate again.
func (u *modification) selectsPastLimit() bool {
	return u.unsorted || u.offersAll() || u.scope == candidateRows && u.limitMayReachFurther() && !u.plan.Rows.Volatile
}

// cascadeFeedsPredicate reports whether ON DELETE SET NULL changes rows of the target in a column that the predicate
// may read. The server tests each row as it comes to it, so it may then delete rows that were not selected.
func (u *modification) cascadeFeedsPredicate(s *selection) bool {
	t := u.targets[0]
	if !u.deletes() || u.joined() || !t.images.cascaded || len(t.images.edits) == len(s.keys[0]) {
		return false
	}
	if _, named := namedByPredicate(&u.plan.Rows, t.index, t.table); named {
		return false
	}
	where := strings.ToLower(u.plan.Of(u.plan.Rows.Where))
	mentioned := func(column string) bool {
		// Once it is NULL, a column that must equal a constant matches no more.
		fixed := slices.ContainsFunc(u.plan.Rows.Equalities, func(e plan.Equality) bool { return strings.EqualFold(e.Columns[0].Name, column) })
		return !fixed && strings.Contains(where, strings.ToLower(column))
	}
	for fk := range u.followed {
		if fk.Child == t.table.Name && fk.OnDelete != schema.Cascade && slices.ContainsFunc(fk.ChildColumns, mentioned) {
			return true
		}
	}
	return false
}

func (u *modification) mayHaveSkipped(s *selection) bool {
	selected := int64(len(s.keys[0]))
	changed, _ := u.counts()
	return u.effect.Affected < selected || changed < selected || u.deletes() && u.targets[0].images.tally().vanished < selected
}

// confinement returns the change to the text that confines the write to the selected rows.
func (u *modification) confinement(s *selection) []splice {
	block := &u.plan.Rows
	if block.Volatile {
		return []splice{{block.Where, " " + string(s.predicate()) + " "}}
	}
	var filter []byte
	for i, t := range u.targets {
		if i > 0 {
			filter = append(filter, " AND "...)
		}
		filter = t.appendFilter(append(filter, '('), s.keys[i])
		if u.joined() { // It may be the missing side of an outer join.
			filter = append(filter, " OR "+t.qualifier+t.table.Identity.Columns[0].SQL+" IS NULL"...)
		}
		filter = append(filter, ')')
	}
	if block.Where.Empty() {
		return []splice{insertAt(block.End, " WHERE "+string(filter))}
	}
	return []splice{insertAt(block.Where.From, "("), insertAt(block.Where.To, ") AND "+string(filter))}
}

// appendFilter appends a predicate for some identities that no index can serve. So the write keeps the plan
// that it would have had, and with that its order of rows and the verdict of sql_safe_updates.
func (t *target) appendFilter(sql []byte, identities []rowimage.Row) []byte {
	var refs []string
	var forms []rowimage.Column
	for _, c := range t.table.Identity.Columns {
		ref, form := c.Read(t.qualifier+c.SQL), rowimage.Column{Kind: rowimage.Binary}
		if c.Kind == rowimage.Integer {
			ref, form = t.qualifier+c.SQL+"+0", c.Column
		}
		refs = append(refs, ref)
		forms = append(forms, form)
	}
	if len(identities) == 0 {
		return append(sql, "LENGTH("+refs[0]+")<0"...)
	}
	return rowimage.AppendMatch(sql, refs, forms, identities)
}

// predicate stands for exactly the rows, or the joined rows, that were selected.
func (s *selection) predicate() []byte {
	if len(s.tables) == 1 && len(s.keys[0]) > schema.LookupSize { // Some types of key would need as many ORs.
		return s.tables[0].appendFilter(nil, s.keys[0])
	}
	var refs []string
	var forms []rowimage.Column
	combinations := make([]rowimage.Row, len(s.keys[0]))
	for i, t := range s.tables {
		for _, c := range t.table.Identity.Columns {
			refs = append(refs, t.qualifier+c.SQL)
			forms = append(forms, c.Column)
		}
		for j, key := range s.keys[i] {
			combinations[j] = append(combinations[j], key...)
		}
	}
	return rowimage.AppendMatch(nil, refs, forms, combinations)
}

// runSelection runs the query that selects the rows. If the write will not evaluate the predicate again, a warning
// ends the attempt: in strict mode the write would have failed where a query only warns.
func (u *modification) runSelection(ctx context.Context, selection *sqlconn.Query) error {
	strict := u.req.Session.Mode("STRICT_") && !u.plan.Ignore
	if !u.plan.Rows.Volatile || !strict {
		return u.db.Run(ctx, selection)
	}
	var warnings uint64
	count := readNumber("@@warning_count", func(n uint64) { warnings = n })
	count.Diagnoses = true
	listed := sqlconn.ShowWarnings()
	if err := u.db.Run(ctx, selection, listed, count); err != nil {
		return err
	}
	// MySQL warns of every assignment to a variable, as it is deprecated.
	deprecations := slices.DeleteFunc(sqlconn.WarningCodes(listed), func(code string) bool { return code != warnDeprecated })
	if warnings > uint64(len(deprecations)) {
		return errNeedsTable
	}
	return nil
}

// warnDeprecated is the code of MySQL's warning of deprecated syntax.
const warnDeprecated = "1287"

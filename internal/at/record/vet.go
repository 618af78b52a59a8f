package record

import (
	"context"
	"slices"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// Admit refuses, before a write, a table whose rows could not be restored. Events is what the statement itself may do to
// them; a table that only a cascade reaches has none. Assigned is the columns that an update sets.
func (w Writer) Admit(ctx context.Context, t *schema.Table, assigned []*schema.Column, events ...schema.Event) error {
	switch {
	case t.Problem != nil:
		return t.Problem
	case t.Name == plan.Name{Schema: w.Home, Name: "undo_log"}:
		return refusal.New("%s belongs to the driver; change it outside the global transaction", t.SQL)
	}
	if !w.Session.MariaDB && w.Session.Mode("NO_UNSIGNED_SUBTRACTION") && t.SubtractsUnsigned() {
		// MySQL settles the sign when it first opens the table, in the mode of whichever session does that.
		return refusal.New("an expression in %s subtracts from an unsigned column, and a rollback cannot count on NO_UNSIGNED_SUBTRACTION there;"+
			" use CAST(... AS SIGNED) in the definition, and leave that mode out", t.SQL)
	}
	if variable, diverges := t.Diverges(w.Session); diverges {
		return refusal.New("an expression in %s depends on %s, which this session has set, so a rollback would compute other values;"+
			" set it in the DSN, or for the whole server", t.SQL, variable)
	}
	var writes []schema.Access
	if slices.Contains(events, schema.OnInsert) || slices.Contains(events, schema.OnDelete) { // Each undoes the other.
		writes = append(writes, schema.Access{Verb: schema.OnInsert}, schema.Access{Verb: schema.OnDelete})
	}
	if slices.Contains(events, schema.OnUpdate) {
		writes = append(writes, schema.Access{Verb: schema.OnUpdate, Columns: assigned})
	}
	if err := w.admitAccount(ctx, t, assigned, events); err != nil {
		return err
	}
	if err := w.vetTriggers(ctx, t, writes, nil); err != nil || len(events) == 0 {
		return err
	}
	return w.vetCascades(ctx, t, slices.Contains(events, schema.OnDelete), assigned)
}

// admitAccount refuses an account that could not read the images, or undo what the statement is meant to do.
func (w Writer) admitAccount(ctx context.Context, t *schema.Table, assigned []*schema.Column, events []schema.Event) error {
	unrestricted, err := w.Guard.Unrestricted(ctx, t)
	if err != nil || unrestricted {
		return err
	}
	if len(events) == 0 {
		return w.admitCascade(ctx, t)
	}
	needs := []schema.Access{{Verb: schema.Reading}}
	var own schema.Access // It stays empty for an insert, whose columns are not known here.
	switch {
	case slices.Contains(events, schema.OnDelete):
		own.Verb = schema.OnDelete
		needs = append(needs, schema.Access{Verb: schema.OnInsert})
	case slices.Contains(events, schema.OnInsert):
		needs = append(needs, schema.Access{Verb: schema.OnDelete})
	case slices.Contains(events, schema.OnUpdate):
		own = schema.Access{Verb: schema.OnUpdate, Columns: assigned}
		needs[0].Columns = t.Changing(assigned).Columns
	}
	if own.Verb != "" { // The server's own error is the answer to a statement that the account may not send.
		if err := w.Guard.Attempt(ctx, t, own); err != nil {
			return err
		}
	}
	return w.vetPrivileges(ctx, t, needs)
}

// admitCascade refuses a child that the account may only read. Which writes undo the cascade shows afterwards.
func (w Writer) admitCascade(ctx context.Context, t *schema.Table) error {
	needs := schema.FullAccess()
	missing, err := w.Guard.Missing(ctx, t, needs...)
	if err != nil {
		return err
	}
	mayLock := !slices.Contains(missing, string(schema.OnUpdate)) || !slices.Contains(missing, string(schema.OnDelete))
	if mayLock {
		needs = []schema.Access{{Verb: schema.Reading}}
	}
	return w.vetPrivileges(ctx, t, needs)
}

func (w Writer) vetPrivileges(ctx context.Context, t *schema.Table, needs []schema.Access) error {
	missing, err := w.Guard.Missing(ctx, t, needs...)
	if err != nil || len(missing) == 0 {
		return err
	}
	return refusal.New("the account could not undo a change to %s; run GRANT %s ON %s TO the user, or to one of its default roles",
		t.SQL, strings.Join(missing, ", "), t.SQL)
}

// vetTriggers refuses writes that fire a trigger, whether the statement makes them or its rollback would.
// Updated is the identity of a row that the statement has updated, if there is one yet.
func (w Writer) vetTriggers(ctx context.Context, t *schema.Table, writes []schema.Access, updated rowimage.Row) error {
	if !t.MayTrigger() || w.AllowsTriggers(t.Name) {
		return nil
	}
	for _, write := range writes {
		fired, err := w.Guard.Fired(ctx, t, write)
		if err != nil {
			return err
		}
		for _, trigger := range fired {
			if err := w.vetTrigger(ctx, t, trigger); err != nil {
				return err
			}
		}
		hidden, err := w.Guard.HidesTrigger(ctx, t, write, updated)
		if err != nil {
			return err
		}
		if hidden {
			return errHiddenTrigger(t)
		}
	}
	return nil
}

func errHiddenTrigger(t *schema.Table) error {
	return refusal.New("the statement or its rollback may fire a trigger on %s that is hidden until the account has TRIGGER,"+
		" and whose writes cannot be undone; %s", t.SQL, triggerRemedy)
}

// rehearse refuses edits that meet a hidden trigger or foreign key which has given no sign so far.
func (w Writer) rehearse(ctx context.Context, d Diff, undoing []schema.Access) error {
	if w.AllowsTriggers(d.Table.Name) { // A rehearsal would fire them.
		return nil
	}
	if err := w.rehearseUndoing(ctx, d, undoing); err != nil {
		return err
	}
	if !w.Session.ForeignKeyChecks || !slices.ContainsFunc(d.Edits, isDelete) || len(d.Columns) < len(d.Table.Columns) {
		return nil
	}
	return w.Guard.VetUnseenChildren(ctx, d.sample(schema.OnInsert))
}

func (w Writer) rehearseUndoing(ctx context.Context, d Diff, undoing []schema.Access) error {
	if !d.Table.Blind {
		return nil
	}
	for _, write := range undoing {
		if write.Verb == schema.OnDelete && d.Table.HasFragileFullText() && !d.grows() {
			continue // It could be the transaction's first change to the index, which ROLLBACK TO would leave there.
		}
		fires, err := w.Guard.RehearsalFiresTrigger(ctx, write, d.sample(write.Verb))
		if err != nil {
			return err
		}
		if fires {
			return errHiddenTrigger(d.Table)
		}
	}
	return nil
}

// grows reports whether more rows have come than gone, so that some were inserted, and not merely given new keys.
func (d Diff) grows() bool {
	growth := 0
	for _, e := range d.Edits {
		switch {
		case isInsert(e):
			growth++
		case isDelete(e):
			growth--
		}
	}
	return growth > 0
}

// sample returns the row on which to rehearse one of the writes that undo the edits.
func (d Diff) sample(verb schema.Event) schema.Sample {
	deleted := slices.IndexFunc(d.Edits, isDelete)
	// A new row may have taken a unique value of a deleted one, which could then not be inserted.
	if verb == schema.OnInsert && deleted >= 0 && !slices.ContainsFunc(d.Edits, isInsert) {
		return schema.Sample{Projection: d.Projection, Row: d.Edits[deleted].Before, Deleted: true}
	}
	present := slices.IndexFunc(d.Edits, func(e rowimage.Edit) bool { return !isDelete(e) })
	return schema.Sample{Projection: d.Projection, Row: d.Edits[present].After}
}

// vetTrigger lets only the triggers of an online schema change pass. Another copy could gain a row that no rollback removes.
func (w Writer) vetTrigger(ctx context.Context, t *schema.Table, trigger schema.Trigger) error {
	if trigger.OfSchemaChange() {
		if mirrors, err := w.Guard.Mirrors(ctx, t, trigger); mirrors || err != nil {
			return err
		}
	}
	return refusal.New("the statement or its rollback would fire the %s trigger %s on %s, whose writes cannot be undone; %s",
		trigger.Event, rowimage.Quote(trigger.Name), t.SQL, triggerRemedy)
}

const triggerRemedy = "if they need not be, list the table in the DSN's seataAllowTriggers, or else use XA mode"

// vetCascades refuses a write that cascades into a table that the account cannot see.
func (w Writer) vetCascades(ctx context.Context, t *schema.Table, deletes bool, changed []*schema.Column) error {
	if !w.Session.ForeignKeyChecks {
		return nil
	}
	if deletes {
		if err := w.Guard.VetCascades(ctx, t, schema.Access{Verb: schema.OnDelete}); err != nil {
			return err
		}
	}
	if slices.ContainsFunc(changed, func(c *schema.Column) bool { return c.Indexed }) {
		return w.Guard.VetCascades(ctx, t, schema.Access{Verb: schema.OnUpdate, Columns: changed})
	}
	return nil
}

// vetDiff refuses edits that turn out to be beyond a rollback.
func (w Writer) vetDiff(ctx context.Context, d Diff) error {
	t := d.Table
	var updated []*schema.Column
	for i, c := range d.Columns {
		if d.updates(i) {
			updated = append(updated, c)
		}
	}
	deletes := slices.ContainsFunc(d.Edits, isDelete)
	trades := d.tradesValues()
	if c := t.Column("FTS_DOC_ID"); c != nil && (deletes || trades || slices.Contains(updated, c)) {
		return refusal.New("InnoDB never takes an FTS_DOC_ID back, so the rows of %s could not be restored; let InnoDB keep that column, or use XA mode", t.SQL)
	}
	if err := w.vetStamps(d, updated); err != nil {
		return err
	}
	if err := w.vetValues(d); err != nil {
		return err
	}
	if trades {
		if err := w.vetUntouched(ctx, d); err != nil {
			return err
		}
	}
	if len(d.Assigned) == 0 { // A cascade goes on from here.
		if err := w.vetCascades(ctx, t, deletes, updated); err != nil {
			return err
		}
	}
	undoing := d.undoing(updated, trades)
	if err := w.vetPrivileges(ctx, t, undoing); err != nil {
		return err
	}
	var identity rowimage.Row
	if i := slices.IndexFunc(d.Edits, isUpdate); i >= 0 {
		identity = d.Key(d.Edits[i].After)
	}
	if err := w.vetTriggers(ctx, t, undoing, identity); err != nil {
		return err
	}
	return w.rehearse(ctx, d, undoing)
}

// vetValues refuses edits that overwrite a value which a rollback could not store again.
func (w Writer) vetValues(d Diff) error {
	for i, c := range d.Columns {
		for _, e := range d.Edits {
			if isInsert(e) || isUpdate(e) && rowimage.Same(e.Before[i], e.After[i]) {
				continue
			}
			if err := w.vetValue(d.Table, c, e.Before[i]); err != nil {
				return err
			}
		}
	}
	return nil
}

func (w Writer) vetValue(t *schema.Table, c *schema.Column, v rowimage.Value) error {
	if why := c.Unrestorable(v, w.Guard.MaxPacket()); why != "" {
		return refusal.New("a value in %s.%s %s", t.SQL, c.SQL, why)
	}
	return nil
}

// vetUntouched is vetValues for the other columns of updated rows that a rollback would delete and insert.
func (w Writer) vetUntouched(ctx context.Context, d Diff) error {
	t := d.Table
	var keys []rowimage.Row
	for _, e := range d.Edits {
		if isUpdate(e) {
			keys = append(keys, d.Key(e.After))
		}
	}
	var queries []*sqlconn.Query
	for _, c := range t.Writable() {
		if !c.MayBeLong() {
			continue
		}
		for chunk := range slices.Chunk(keys, schema.LookupSize) {
			where := string(schema.AppendMatch(nil, "", t.Identity.Columns, chunk))
			sql := "SELECT " + c.Read(c.SQL) + " FROM " + t.SQL + t.Identity.Hint() + " WHERE " + where + " FOR UPDATE"
			queries = append(queries, sqlconn.Select(sql, func(row rowimage.Row) error { return w.vetValue(t, c, row[0]) }))
		}
	}
	if len(queries) == 0 {
		return nil
	}
	if err := w.vetPrivileges(ctx, t, []schema.Access{{Verb: schema.Reading}}); err != nil {
		return err
	}
	return w.Guard.Run(ctx, queries...)
}

// vetStamps refuses an update in which a hidden trigger has set a time. It would set another in the rollback.
func (w Writer) vetStamps(d Diff, updated []*schema.Column) error {
	t := d.Table
	// Where keys change, a row's two images may come from different rows.
	if !t.Blind || len(d.Assigned) == 0 || schema.Overlap(d.Assigned, t.Identity.Columns) || w.AllowsTriggers(t.Name) {
		return nil
	}
	for _, c := range updated {
		cascaded := slices.ContainsFunc(t.Parents, func(fk *schema.ForeignKey) bool { return slices.Contains(t.Named(fk.ChildColumns), c) })
		if isTime(c) && !c.OnUpdate && !c.Generated && !cascaded && !slices.Contains(d.Assigned, c) {
			return refusal.New("a hidden trigger on %s has set %s, and its writes cannot be undone; %s", t.SQL, c.SQL, triggerRemedy)
		}
	}
	return nil
}

// undoing returns the writes that restoring the edits may take.
func (d Diff) undoing(updated []*schema.Column, trades bool) (writes []schema.Access) {
	if trades || slices.ContainsFunc(d.Edits, isInsert) {
		writes = append(writes, schema.Access{Verb: schema.OnDelete})
	}
	if trades || slices.ContainsFunc(d.Edits, isDelete) {
		writes = append(writes, schema.Access{Verb: schema.OnInsert})
	}
	if len(updated) == 0 {
		return writes
	}
	for _, c := range d.Table.Columns {
		if c.OnUpdate && !slices.Contains(updated, c) { // The rollback names it, to keep it as it is.
			updated = append(slices.Clip(updated), c)
		}
	}
	return append(writes, schema.Access{Verb: schema.OnUpdate, Columns: updated})
}

// tradesValues reports whether an updated row may have taken a unique value from another.
// No order of updates need undo that, so such rows are deleted and inserted.
func (d Diff) tradesValues() bool {
	if len(d.Edits) < 2 {
		return false
	}
	return slices.ContainsFunc(d.Table.Uniques, d.tradesIn) || slices.ContainsFunc(d.Table.Functional, d.tradesIn)
}

func (d Diff) tradesIn(index *schema.Index) bool {
	value := func(row rowimage.Row) string {
		if len(index.Expressions) > 0 {
			return rowimage.Join(d.Computed(row, index))
		}
		return rowimage.Join(d.Compared(row, index.Parts))
	}
	moved := 0
	freed := map[string]bool{}
	var taken []string
	for _, e := range d.Edits {
		if !isUpdate(e) {
			continue
		}
		if from, to := value(e.Before), value(e.After); from != to || !index.Computable() {
			moved++
			freed[from] = from != ""
			taken = append(taken, to)
		}
	}
	if index.Period || !index.Computable() { // Unequal values can collide.
		return moved > 1
	}
	return slices.ContainsFunc(taken, func(to string) bool { return freed[to] })
}

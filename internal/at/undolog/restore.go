package undolog

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// restoration undoes one branch, inside a transaction on a connection of the driver's own.
//
// For each change, newest first, it reads the rows, checks that they are as the branch left them, writes, and reads
// again. Only what is read back counts. If that is wrong, the write is taken back and tried in another way, and at last
// the rollback stops. Foreign keys are off, so nothing cascades and order among tables is free; they are checked at the end.
type restoration struct {
	*schema.Guard
	home           string
	force          bool                 // an operator chose the before images, whatever is there
	allowsTriggers func(plan.Name) bool // may be nil

	session      settings
	orphans      orphanSearch
	usedFullText bool // it has changed a fragile FULLTEXT index, so that later savepoints cover those
}

func (r *restoration) run(ctx context.Context, changes []rowimage.Change) error {
	r.session = lenient()
	defer r.use(lenient())
	changes, err := r.withoutVanishedCopies(ctx, changes)
	if err != nil {
		return err
	}
	for i := range slices.Backward(changes) {
		r.use(lenient()) // A definition is compared as text, which shows a TIMESTAMP's default in the session's zone.
		t, err := r.Table(ctx, nameOf(&changes[i], r.home))
		if err != nil {
			return err
		}
		b, err := bind(ctx, r.Conn, &changes[i], t)
		if err != nil {
			return cmp.Or(r.Run(ctx), err) // The definition may just be out of date.
		}
		if err := r.restore(ctx, &changes[i], b); err != nil {
			return err
		}
	}
	if r.force {
		return nil
	}
	r.use(lenient()) // The record spells a CHAR without padding.
	return r.orphans.run(ctx, r.Conn, changes)
}

// use queues a change of the session's settings.
func (r *restoration) use(s settings) {
	r.Queue(s.from(r.session)...)
	r.session = s
}

func (r *restoration) restore(ctx context.Context, recorded *rowimage.Change, b *binding) error {
	if slices.ContainsFunc(b.Edits, func(e rowimage.Edit) bool { return e.Before == nil }) ||
		slices.ContainsFunc(b.live[b.KeyLen:], func(c *schema.Column) bool { return c != nil && c.Indexed }) {
		r.WatchChildren(b.table)
	}
	r.use(b.writer())
	now := make(map[string]rowimage.Row, len(b.Edits))
	if err := r.Run(ctx, b.read(b.Edits, now)...); err != nil {
		return err
	}
	if err := r.vetHeirs(ctx, recorded, b, now); err != nil {
		return err
	}
	if err := r.vetReadings(ctx, recorded, b, now); err != nil {
		return err
	}
	w, err := b.plan(now, r.force)
	if err != nil || len(w) == 0 {
		return err
	}
	if err := r.vetDerivedColumns(b, w); err != nil {
		return err
	}
	if err := r.vetTriggers(ctx, b, w.accesses(b)...); err != nil {
		return err
	}
	withdrawals, err := r.withdrawals(ctx, b, w)
	if err != nil {
		return err
	}
	if err := r.lockHiddenParents(ctx, b, w); err != nil {
		return err
	}
	carried, err := r.carriedValues(ctx, b, w)
	if err != nil {
		return err
	}
	now, err = r.write(ctx, b, w)
	if err != nil {
		return err
	}
	r.usedFullText = r.usedFullText || w.changesText(b)
	if err := r.vetAddedColumns(ctx, b, w); err != nil {
		return err
	}
	if err := r.vetCarriedValues(ctx, b, w, carried); err != nil {
		return err
	}
	r.orphans.plan(b, w, now, withdrawals)
	return r.regenerate(ctx, b, w, now)
}

// write carries the work out in the first settings that give the right rows, and returns those.
func (r *restoration) write(ctx context.Context, b *binding, w work) (rows map[string]rowimage.Row, err error) {
	candidates := b.likelySettings()
	if r.mayIgnoreChecks(ctx, b, w) {
		last := lenient()
		last.unchecked = true
		candidates = append(candidates, last)
	}
	if r.isFragile(b) && w.mayRemoveText(b) {
		candidates = candidates[:1]
	}
	r.Queue(sqlconn.Text("SAVEPOINT attempt"))
	var first error
	for _, s := range candidates {
		r.use(s)
		rows, err = r.writeOnce(ctx, b, w)
		if !errors.As(err, new(wrongRowError)) && !rejectsRow(err) {
			return rows, err
		}
		first = cmp.Or(first, err)
		r.Queue(sqlconn.Text(undoAttempt))
	}
	if sqlconn.IsError(first, sqlconn.ErrDuplicateKey) {
		return nil, stuck("table %s, row %s%s: a write outside the global transaction took a unique value that it had (%s)",
			b.table.SQL, b.FormatKey(w[0].Any()), andOthers(w), indexIn(first))
	}
	if sqlconn.IsError(first) {
		return nil, stuck("table %s, row %s%s: %v", b.table.SQL, b.FormatKey(w[0].Any()), andOthers(w), first)
	}
	return nil, stuck("%v", first)
}

const undoAttempt = "ROLLBACK TO attempt"

// rejectsRow reports whether the server refused a row for a reason that other settings may remove.
func rejectsRow(err error) bool {
	return sqlconn.IsError(err, sqlconn.ErrDuplicateKey, sqlconn.ErrCheckMySQL, sqlconn.ErrCheckMariaDB, sqlconn.ErrOutOfRange)
}

// mayIgnoreChecks reports whether a row that fails a CHECK after the restore is sure to have failed it before the branch,
// as MariaDB allows: the table has the same checks, and each reads either only restored columns or none.
func (r *restoration) mayIgnoreChecks(ctx context.Context, b *binding, w work) bool {
	if len(b.table.Checks) == 0 || b.Origin == nil || b.Origin.Formulas != b.table.Formulas {
		return false
	}
	if session, err := r.Session(ctx); err != nil || !session.MariaDB { // The session is known since the table was opened.
		return false
	}
	for _, s := range w.only(step.updates) {
		kept := func(c *schema.Column) bool { return !c.Generated && !slices.Contains(s.set, slices.Index(b.live, c)) }
		restored := func(c *schema.Column) bool { return !c.Generated && !kept(c) }
		for _, check := range b.table.Checks {
			if slices.ContainsFunc(check.Inputs, kept) && slices.ContainsFunc(check.Inputs, restored) {
				return false
			}
		}
	}
	return true
}

// writeOnce updates rows in place if it can. It deletes and inserts them if they have traded
// unique values, for which no order of updates need exist, or if a hidden trigger alters what an update sets.
func (r *restoration) writeOnce(ctx context.Context, b *binding, w work) (map[string]rowimage.Row, error) {
	rows, err := r.apply(ctx, b, w, newScript(r.MaxPacket()).inPlace(b, w))
	updates := len(w.only(step.updates))
	traded := updates > 1 && sqlconn.IsError(err, sqlconn.ErrDuplicateKey)
	if !traded && (updates == 0 || !r.meddled(b, err)) {
		return rows, err
	}
	switch {
	case !r.isFragile(b):
		r.Queue(sqlconn.Text(undoAttempt))
	case !traded: // Otherwise the deletes and updates so far may stay, as reinsert comes to the same rows with or without them.
		return nil, err
	}
	rows, second := r.reinsert(ctx, b, w)
	if !traded && sqlconn.IsDenied(second) {
		return nil, err
	}
	return rows, second
}

// meddled reports whether a hidden trigger may be why a row came out wrong.
func (r *restoration) meddled(b *binding, err error) bool {
	return b.table.Blind && !r.toleratesTriggers(b) && errors.As(err, new(wrongRowError))
}

// apply runs a script, and checks what it has left. What a hidden trigger has changed in an inserted row is set again.
func (r *restoration) apply(ctx context.Context, b *binding, w work, script []*sqlconn.Query) (map[string]rowimage.Row, error) {
	rows := make(map[string]rowimage.Row, len(w))
	if err := r.Run(ctx, append(script, b.read(w.edits(), rows)...)...); err != nil {
		return nil, err
	}
	err := b.verify(w, rows, r.toleratesTriggers(b))
	if !r.meddled(b, err) {
		return rows, err
	}
	whole, corrections := b.corrections(w, rows)
	if len(corrections) == 0 {
		return nil, err
	}
	if err := r.vetTriggers(ctx, b, corrections.accesses(whole)...); err != nil {
		return nil, err
	}
	clear(rows)
	second := r.Run(ctx, append(newScript(r.MaxPacket()).inPlace(whole, corrections), b.read(w.edits(), rows)...)...)
	if sqlconn.IsDenied(second) {
		return nil, err
	}
	if second != nil {
		return nil, second
	}
	return rows, b.verify(w, rows, false)
}

// reinsert does the work by deleting and inserting the rows that it updates.
func (r *restoration) reinsert(ctx context.Context, b *binding, w work) (map[string]rowimage.Row, error) {
	if err := r.vetTriggers(ctx, b, schema.Access{Verb: schema.OnInsert}, schema.Access{Verb: schema.OnDelete}); err != nil {
		return nil, err
	}
	wide := *b
	wide.extra = slices.Clone(b.extra)
	wide.readAlso(b.table.Writable())
	wide.listCells()
	updates := w.only(step.updates)
	now := make(map[string]rowimage.Row, len(updates))
	if err := r.Run(ctx, wide.read(updates.edits(), now)...); err != nil {
		return nil, err
	}
	s := newScript(r.MaxPacket())
	s.delete(b, slices.Concat(w.only(step.deletes), updates))
	whole := wide.withExtras()
	if err := r.typeDocuments(ctx, whole, now); err != nil {
		return nil, err
	}
	for _, update := range updates {
		update.now = now[b.key(update.Any())]
		row := update.want()
		if err := r.vetStorable(whole, row); err != nil {
			return nil, err
		}
		s.insertRow(whole, row)
	}
	s.insert(b, w.only(step.inserts))
	return r.apply(ctx, b, w, s.finish())
}

// typeDocuments completes the JSON images of rows that are about to be inserted anew.
func (r *restoration) typeDocuments(ctx context.Context, b *binding, rows map[string]rowimage.Row) error {
	var typing schema.Typing
	for cell, c := range b.live {
		if c == nil || !c.OmitsTypes() {
			continue
		}
		for _, row := range rows {
			typing.Add(c, &row[cell], " FROM "+b.table.SQL+b.where("", []rowimage.Edit{{Before: row}})[0]+" FOR UPDATE")
		}
	}
	if err := r.Run(ctx, typing.Queries...); err != nil {
		return err
	}
	typing.Finish()
	return nil
}

// vetStorable stops a rollback that would lose a value by deleting its row. Reading the row back would not show that.
func (r *restoration) vetStorable(b *binding, row rowimage.Row) error {
	for i, c := range b.live {
		if c == nil {
			continue
		}
		if why := c.Unrestorable(row[i], r.MaxPacket()); why != "" {
			return stuck("table %s, row %s: it must be inserted anew, and its column %s %s", b.table.SQL, b.FormatKey(row), c.SQL, why)
		}
	}
	return nil
}

// regenerate corrects the generated columns of rows whose first writer had other settings than the branch.
// No value can be assigned to such a column, so the rows are inserted anew in one setting after another.
func (r *restoration) regenerate(ctx context.Context, b *binding, w work, rows map[string]rowimage.Row) error {
	var wrong work
	for _, s := range w {
		if row := rows[b.key(s.Any())]; b.misgenerated(s, row) {
			s.now, s.set = row, nil
			s.generated = true
			wrong = append(wrong, s)
		}
	}
	if len(wrong) == 0 {
		return nil
	}
	for _, s := range b.possibleSettings() {
		r.Queue(sqlconn.Text("SAVEPOINT attempt"))
		r.use(s)
		rows, err := r.reinsert(ctx, b, wrong)
		if errors.As(err, new(wrongRowError)) || rejectsRow(err) { // So these are not the settings.
			if r.isFragile(b) {
				return stuck("table %s, row %s: %v", b.table.SQL, b.FormatKey(wrong[0].Any()), err)
			}
			r.Queue(sqlconn.Text(undoAttempt))
			continue
		}
		if err != nil {
			return err
		}
		wrong = slices.DeleteFunc(wrong, func(s step) bool { return !b.misgenerated(s, rows[b.key(s.Any())]) })
		if len(wrong) == 0 {
			return nil
		}
	}
	if r.force {
		return nil
	}
	return stuck("table %s, row %s: no SQL mode or time zone gives its generated columns the values that they had", b.table.SQL, b.FormatKey(wrong[0].Any()))
}

// toleratesTriggers reports whether the application or an operator has accepted what the table's triggers do.
func (r *restoration) toleratesTriggers(b *binding) bool {
	return b.Triggers || r.force || r.allowsTriggers != nil && r.allowsTriggers(b.table.Name)
}

// vetTriggers stops a rollback that would fire a trigger, unless that only keeps a copy of the table up to date.
func (r *restoration) vetTriggers(ctx context.Context, b *binding, writes ...schema.Access) error {
	if !b.table.MayTrigger() || r.toleratesTriggers(b) {
		return nil
	}
	for _, write := range writes {
		fired, err := r.Fired(ctx, b.table, write)
		if err != nil {
			return err
		}
		for _, trigger := range fired {
			mirrors, err := r.Mirrors(ctx, b.table, trigger)
			if err != nil {
				return err
			}
			if !mirrors {
				return stuck("restoring %s would fire its trigger %s", b.table.SQL, rowimage.Quote(trigger.Name))
			}
		}
	}
	return nil
}

func andOthers(w work) string {
	if len(w) > 1 {
		return " or another"
	}
	return ""
}

// indexIn returns the end of a duplicate-key message, which names the index. The start shows a row's values.
func indexIn(err error) string {
	message := err.Error()
	return message[max(strings.LastIndex(message, "key '"), 0):]
}

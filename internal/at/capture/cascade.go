package capture

import (
	"context"
	"slices"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// cascade images the rows, at any depth, that foreign keys may change.
type cascade struct {
	*attempt
	visited map[visit]bool
	moves   []move
}

// visit is a parent's values whose children have been imaged.
type visit struct {
	fk      *schema.ForeignKey
	deleted bool
	values  string
}

// move is a foreign key that rewrites its children's identity, so that they must be found again by their parents.
type move struct {
	parent, child *images
	fk            *schema.ForeignKey
}

// wave is some rows of a table, and what may happen to them.
type wave struct {
	images *images
	cause  cause
	rows   []rowimage.Row
	// open says that rows which the statement itself makes may be struck too. Their children can only be old orphans.
	open bool
}

func (a *attempt) newCascade() *cascade { return &cascade{attempt: a, visited: map[visit]bool{}} }

// readBefore takes the before images of all that may change if the cause strikes the imaged rows of m.
func (c *cascade) readBefore(ctx context.Context, m *images, cause cause) error {
	return c.spread(ctx, wave{images: m, cause: cause, rows: m.beforeImages()})
}

func (c *cascade) spread(ctx context.Context, first wave) error {
	if !c.cascades(first.images.Table, first.cause) {
		return nil
	}
	for waves := []wave{first}; len(waves) > 0; waves = waves[1:] {
		w := waves[0]
		if len(w.rows) == 0 && !w.open || !c.cascades(w.images.Table, w.cause) {
			continue
		}
		for _, fk := range w.images.Table.Children {
			if !w.cause.acts(w.images.Table, fk) {
				continue
			}
			next, err := c.follow(ctx, w, fk)
			if err != nil {
				return err
			}
			waves = append(waves, next)
		}
	}
	return c.db.Run(ctx) // These are the last checks of definitions, before anything is written.
}

// follow images the children that a wave's rows have through one foreign key.
func (c *cascade) follow(ctx context.Context, w wave, fk *schema.ForeignKey) (wave, error) {
	if c.followed == nil {
		c.followed = map[*schema.ForeignKey]bool{}
	}
	c.followed[fk] = true
	parents := c.unvisited(w, fk)
	if len(parents) == 0 && !w.open {
		return wave{}, nil
	}
	referenced := w.images.Table.Named(fk.ParentColumns)
	if err := c.keepChildrenOut(ctx, w.images.Table, referenced, parents); err != nil {
		return wave{}, err
	}
	t, err := c.tableToRead(ctx, fk.Child)
	if err != nil {
		return wave{}, err
	}
	columns := t.Named(fk.ChildColumns)
	findable := !w.open && columns != nil && compareAlike(referenced, columns, parents)
	if problem := c.admit(ctx, t, nil); problem != nil {
		return wave{}, c.unlessChildless(ctx, t, columns, parents, findable, problem)
	}
	next := wave{images: c.imagesOf(t.Full()), cause: cause{deleted: w.cause.deleted && fk.OnDelete == schema.Cascade, columns: columns}}
	child := next.images
	child.cascaded = true
	moves := !w.cause.deleted && schema.Overlap(columns, t.Identity.Columns)
	if !findable || moves && c.scope == wholeTable {
		if !child.whole {
			err = c.db.Run(ctx, child.readWhole(c.req.GapLocks))
		}
		next.rows = child.beforeImages()
		return next, err
	}
	if m := (move{w.images, child, fk}); moves && !slices.Contains(c.moves, m) {
		c.moves = append(c.moves, m)
	}
	err = c.db.Run(ctx, child.lookup("", columns, parents, func(row rowimage.Row) error {
		next.rows = append(next.rows, row)
		return child.putBefore(row)
	})...)
	return next, err
}

// unvisited returns the values that a wave's rows are referenced by, each only the first time.
func (c *cascade) unvisited(w wave, fk *schema.ForeignKey) (parents []rowimage.Row) {
	referenced := w.images.Table.Named(fk.ParentColumns)
	for _, row := range w.rows {
		values := w.images.Values(row, referenced)
		v := visit{fk, w.cause.deleted, rowimage.Join(values)}
		if values != nil && !c.visited[v] {
			c.visited[v] = true
			parents = append(parents, values)
		}
	}
	return parents
}

// keepChildrenOut stops other sessions from giving the parents new children, where no gap lock does.
// A new child locks its parent's entry in the referenced index, which a lock on the row does not cover.
func (c *cascade) keepChildrenOut(ctx context.Context, t *schema.Table, referenced []*schema.Column, parents []rowimage.Row) error {
	if c.req.GapLocks || slices.Equal(referenced, t.Identity.Columns) {
		return nil
	}
	isUnique := slices.ContainsFunc(t.Uniques, func(index *schema.Index) bool {
		return !slices.ContainsFunc(index.Columns, func(c *schema.Column) bool { return !slices.Contains(referenced, c) })
	})
	if !isUnique { // A new parent with the same values could bring a new child.
		return errNeedsTable
	}
	var queries []*sqlconn.Query
	for _, index := range t.Indexes {
		if !startsWith(index, referenced[:1]) {
			continue
		}
		for chunk := range slices.Chunk(parents, schema.LookupSize) {
			where := string(schema.AppendMatch(nil, "", referenced, chunk))
			queries = append(queries, lockRows("COUNT(*)", t.SQL+index.Hint()+" WHERE "+where))
		}
	}
	return c.db.Run(ctx, queries...)
}

// unlessChildless returns the problem of a child table that could not be restored, if any of its rows may be reached.
func (c *cascade) unlessChildless(ctx context.Context, t *schema.Table, columns []*schema.Column, parents []rowimage.Row, findable bool, problem error) error {
	if c.req.LocksOnly {
		return nil
	}
	if t.Temporary { // No query on this connection can reach the real child.
		return refusal.New("a foreign key carries changes into %s, which a temporary table hides; give that another name", t.SQL)
	}
	predicates := []string{"TRUE"}
	if findable {
		predicates = nil
		for chunk := range slices.Chunk(parents, schema.LookupSize) {
			predicates = append(predicates, string(schema.AppendMatch(nil, "", columns, chunk)))
		}
	}
	var queries []*sqlconn.Query
	for _, where := range predicates {
		sql := "SELECT X'00' FROM " + t.SQL + " WHERE " + where + " LIMIT 1 LOCK IN SHARE MODE"
		queries = append(queries, sqlconn.Select(sql, func(rowimage.Row) error { return problem }))
	}
	ok, err := c.tryQuery(ctx, queries...)
	if err == nil && !ok {
		return problem
	}
	return err
}

// readAfter finds the children that moved with their parents, and checks that all children are accounted for.
// The other rows must have been read again already.
func (c *cascade) readAfter(ctx context.Context) error {
	for found := -1; len(c.moves) > 0 && found != c.read.Rows; {
		found = c.read.Rows
		for _, m := range c.moves {
			columns := m.child.Table.Named(m.fk.ChildColumns)
			if err := c.db.Run(ctx, m.child.lookup("", columns, c.newParents(m), m.child.putAfter)...); err != nil {
				return err
			}
		}
	}
	inserts := c.plan.Kind == plan.Insert || c.plan.Kind == plan.Replace
	deletes := c.plan.Kind == plan.Delete || c.plan.Kind == plan.Replace
	for i, m := range c.tables {
		if !m.cascaded || i == 0 && inserts {
			continue
		}
		// More rows appear than have vanished if orphans had a parent's new value already.
		if n := m.tally(); deletes && n.appeared > 0 || !deletes && n.growth() != 0 {
			return errUnproven
		}
	}
	return nil
}

// newParents returns the values that a move's children may have been given.
func (c *cascade) newParents(m move) (parents []rowimage.Row) {
	referenced := m.parent.Table.Named(m.fk.ParentColumns)
	for _, e := range m.parent.edits {
		values := m.parent.Values(e.After, referenced)
		// A value that was there before may belong to another parent now.
		if values != nil && (m.parent.differ(e, referenced) || c.visited[visit{m.fk, false, rowimage.Join(values)}]) {
			parents = append(parents, values)
		}
	}
	return parents
}

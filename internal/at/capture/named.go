package capture

import (
	"slices"

	"github.com/seatamysql/seatamysql/internal/at/lockkey"
	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
)

// maxNamed bounds the product of a predicate's IN lists.
const maxNamed = 10_000

// naming is some values of a unique index, spelled out in a statement.
type naming struct {
	table  *schema.Table
	index  *schema.Index
	tuples [][]plan.Value // in the order of the index's columns

	// Where a predicate names them:
	equalities []plan.Equality // none if it only mentions them
	block      *plan.Block
	alias      string
	partial    bool // the predicate may also select rows that have none of the values
}

// computed reports whether an expression gives one of the values.
func (n naming) computed() bool {
	return slices.ContainsFunc(n.tuples, func(tuple []plan.Value) bool {
		return slices.ContainsFunc(tuple, func(v plan.Value) bool { return v.Fixed })
	})
}

// columnOf returns the column that a name means in a block's i-th table, or nil.
func columnOf(block *plan.Block, i int, t *schema.Table, c plan.Column) *schema.Column {
	if c.Table.Name != "" && !slices.Contains(plan.Find(block.Tables, c.Table), i) {
		return nil
	}
	return t.Column(c.Name)
}

// namedByPredicate returns the first unique index of a block's i-th table whose every column its predicate fixes.
func namedByPredicate(block *plan.Block, i int, t *schema.Table) (naming, bool) {
	for _, index := range t.Uniques {
		n := naming{table: t, index: index, tuples: [][]plan.Value{make([]plan.Value, len(index.Columns))}, block: block, alias: block.Tables[i].Alias}
		open := len(index.Columns)
		for _, e := range block.Equalities {
			var places []int
			for _, c := range e.Columns {
				if at := slices.Index(index.Columns, columnOf(block, i, t, c)); at >= 0 && !n.tuples[0][at].Constant() && !slices.Contains(places, at) {
					places = append(places, at)
				}
			}
			if len(places) == len(e.Columns) && len(n.tuples)*len(e.Tuples) <= maxNamed {
				n.multiply(e, places)
				open -= len(places)
			}
		}
		if open == 0 {
			return n, true
		}
	}
	return naming{}, false
}

func (n *naming) multiply(e plan.Equality, places []int) {
	product := make([][]plan.Value, 0, len(n.tuples)*len(e.Tuples))
	for _, partial := range n.tuples {
		for _, values := range e.Tuples {
			tuple := slices.Clone(partial)
			for j, at := range places {
				tuple[at] = values[j]
			}
			product = append(product, tuple)
		}
	}
	n.tuples = product
	n.equalities = append(n.equalities, e)
}

// namedByInsert returns the unique values that an INSERT gives as constants.
func namedByInsert(in *plan.Insertion, t *schema.Table) []naming {
	return given{listedColumns(in, t), in.Tuples}.uniques(t)
}

// given is the values that a statement writes to some columns.
type given struct {
	columns []*schema.Column
	rows    []plan.Tuple
}

func (a *attempt) givenTo(t *schema.Table) given {
	if a.plan.Kind != plan.Update {
		return given{listedColumns(&a.plan.Insert, t), a.plan.Insert.Tuples}
	}
	g := given{rows: make([]plan.Tuple, 1)}
	for _, assignment := range a.plan.Assignments {
		g.columns = append(g.columns, t.Column(assignment.Name))
		g.rows[0].Values = append(g.rows[0].Values, assignment.Value)
	}
	return g
}

// constants returns the rows in which all of the columns are constants, or expressions of such.
func (g given) constants(columns []*schema.Column) (tuples [][]plan.Value) {
	for _, row := range g.rows[:min(len(g.rows), maxNamed)] {
		var values []plan.Value
		for _, c := range columns {
			if at := slices.Index(g.columns, c); at >= 0 && at < len(row.Values) && row.Values[at].Known() {
				values = append(values, row.Values[at])
			}
		}
		if len(values) == len(columns) {
			tuples = append(tuples, values)
		}
	}
	return tuples
}

func (g given) uniques(t *schema.Table) (namings []naming) {
	for _, index := range t.Uniques {
		namings = append(namings, naming{table: t, index: index, tuples: g.constants(index.Columns)})
	}
	return namings
}

// namings returns all that the statement names, in the tables that the connection knows.
func (a *attempt) namings() []naming {
	return a.namingsBy(func(block *plan.Block, i int, t *schema.Table) []naming {
		if n, ok := namedByPredicate(block, i, t); ok {
			return []naming{n}
		}
		return nil
	})
}

// mentions is namings with the keys that a predicate only mentions.
func (a *attempt) mentions() []naming { return a.namingsBy(mentionedByPredicate) }

func (a *attempt) namingsBy(inPredicate func(block *plan.Block, i int, t *schema.Table) []naming) []naming {
	blocks := a.plan.Locking
	if a.plan.Kind.Writes() {
		blocks = []plan.Block{a.plan.Rows}
	}
	var namings []naming
	for b := range blocks {
		for i, ref := range blocks[b].Tables {
			t := a.db.Known(a.qualify(ref.Name))
			if ref.Derived || t == nil || t.Problem != nil {
				continue
			}
			if a.plan.Kind == plan.Insert || a.plan.Kind == plan.Replace {
				namings = append(namings, namedByInsert(&a.plan.Insert, t)...)
			} else {
				namings = append(namings, inPredicate(&blocks[b], i, t)...)
			}
		}
	}
	return namings
}

// NamedRows returns the locks of the rows whose identity a statement plainly spells out. It does no I/O.
func NamedRows(g *schema.Guard, req *Request) []lockkey.Key {
	var keys []lockkey.Key
	for _, n := range newAttempt(g, req, namedRows).namings() {
		for _, tuple := range n.tuples {
			if identity := req.storedTuple(n.index.Columns, tuple); identity != nil && n.index == n.table.Identity {
				keys = append(keys, lockkey.Row(n.table, identity))
			}
		}
	}
	return keys
}

func (r *Request) storedTuple(columns []*schema.Column, tuple []plan.Value) rowimage.Row {
	row := make(rowimage.Row, len(columns))
	for i, c := range columns {
		var ok bool
		row[i], ok = r.stored(c, tuple[i])
		if !ok || row[i] == nil {
			return nil
		}
	}
	return row
}

// Keyed reports whether a statement reaches its rows by their keys, and so locks no others in the database.
func Keyed(g *schema.Guard, req *Request) bool {
	p, blocks := req.Plan, req.Plan.Locking
	if p.Kind.Writes() {
		blocks = []plan.Block{p.Rows}
	}
	return len(blocks) == 1 && len(blocks[0].Tables) == 1 && len(p.Subqueries) == 0 && p.Insert.Source.Empty() &&
		len(newAttempt(g, req, namedRows).namings()) > 0
}

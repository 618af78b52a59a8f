package schema

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// family is what is known, beside Table.Children, of the foreign keys that refer to a table.
type family struct {
	// complete says that InnoDB's own list was read, which hides nothing. The account may not read the tables in unreadable.
	complete   bool
	unreadable []hiddenChild
	// unlisted says that the list is not complete, and that the table's own database may have tables that the account cannot see.
	unlisted bool

	// Without a data dictionary a change to a child leaves its parent's tripwire alone, so a checksum is compared.
	sumOf, sumFrom, sum string
	rules               []childRules // which the checksum leaves out unless the list is complete
}

// hiddenChild is a foreign key in a table that the account has no privilege on.
type hiddenChild struct {
	table            plan.Name
	deletes, updates bool // it changes rows when a parent is deleted, or updated
}

type childRules struct {
	table   plan.Name
	actions []Action
}

// The bits of a foreign key's type in InnoDB's list.
const (
	actsOnDelete = "type&3<>0"
	actsOnUpdate = "type&12<>0"
)

// readChildren finds the tables that refer to t, and reads the foreign keys from their definitions.
func (t *Table) readChildren(ctx context.Context, conn *sqlconn.Conn, s *server) error {
	if t.View {
		return nil
	}
	candidates, err := t.listInInnoDB(ctx, conn, s)
	if err == nil && !t.family.complete {
		candidates, err = t.listVisible(ctx, conn, s)
	}
	if err != nil {
		return err
	}
	slices.SortFunc(candidates, func(a, b hiddenChild) int {
		return cmp.Or(cmp.Compare(a.table.Schema, b.table.Schema), cmp.Compare(a.table.Name, b.table.Name))
	})
	for _, child := range candidates {
		var source string
		err := conn.Run(ctx, showCreate(Qualified(child.table), keep(&source)))
		switch {
		case sqlconn.IsDenied(err):
			t.family.unreadable = append(t.family.unreadable, child)
		case sqlconn.IsError(err, sqlconn.ErrNoSuchTable): // It has just gone, so the next reading will differ.
		case err != nil:
			return err
		default:
			t.addChild(s, s.fold(child.table), splitDefinition(source))
		}
	}
	if !t.family.complete {
		t.family.unlisted, err = mayHideTables(ctx, conn, t.Name.Schema)
	}
	t.Referrers = slices.Concat(t.Children, t.possibleChildren())
	return err
}

// mayHideTables reports whether the account lacks SELECT on a database as a whole.
// Only with that privilege does it learn that a table does not exist.
func mayHideTables(ctx context.Context, conn *sqlconn.Conn, database string) (bool, error) {
	err := conn.Exec(ctx, "DO (SELECT 1 FROM "+Qualified(plan.Name{Schema: database, Name: "_seata_absent"})+" WHERE 0)")
	if sqlconn.IsError(err, sqlconn.ErrNoSuchTable) {
		return false, nil
	}
	if sqlconn.IsDenied(err) {
		return true, nil
	}
	return false, err
}

// possibleChildren returns stand-ins for the foreign keys that the account cannot read: one for each unique key.
// They have only a parent's side. A lock too many costs no wait, as whoever moves such a value locks it anyway.
func (t *Table) possibleChildren() (keys []*ForeignKey) {
	if len(t.family.unreadable) == 0 && !t.family.unlisted {
		return nil
	}
	for _, index := range t.Uniques {
		if slices.ContainsFunc(index.Parts, func(p Part) bool { return p.Prefix > 0 }) { // No foreign key can use it.
			continue
		}
		fk := &ForeignKey{Parent: t.Name}
		for _, c := range index.Columns {
			fk.ParentColumns = append(fk.ParentColumns, c.Name)
		}
		keys = append(keys, fk)
	}
	return keys
}

func (t *Table) addChild(s *server, child plan.Name, d definition) {
	keys := d.foreignKeys(child)
	for _, fk := range keys {
		fk.Parent = s.fold(fk.Parent)
		if fk.Parent == t.Name {
			t.Children = append(t.Children, fk)
			if slices.ContainsFunc(t.Named(fk.ParentColumns), mayMeetUnlike) {
				fk.compareSides(relative(s, child, d), t)
			}
		}
	}
	if !s.dictionary && !t.family.complete {
		t.family.rules = append(t.family.rules, childRules{child, actionsOf(keys)})
	}
}

func actionsOf(keys []*ForeignKey) (actions []Action) {
	for _, fk := range keys {
		actions = append(actions, fk.OnDelete, fk.OnUpdate)
	}
	return actions
}

// listInInnoDB reads InnoDB's own list, unless that takes the PROCESS privilege or garbles a name.
func (t *Table) listInInnoDB(ctx context.Context, conn *sqlconn.Conn, s *server) ([]hiddenChild, error) {
	if s.unprivileged.Load() || !s.listsAsSpelled(t.Name) {
		return nil, nil
	}
	list := "information_schema.innodb_sys_foreign"
	if s.dictionary {
		list = "information_schema.innodb_foreign"
	}
	filter := " WHERE ref_name=" + rowimage.String(t.Name.Schema+"/"+t.Name.Name)
	found := family{complete: true}
	var queries []*sqlconn.Query
	if !s.dictionary {
		found.sumOf = checksum("id,for_name,type,pos,for_col_name,ref_col_name")
		found.sumFrom = " FROM " + list + " JOIN " + list + "_cols USING (id)" + filter
		queries = append(queries, selectText(found.sumOf, found.sumFrom, keep(&found.sum)))
	}
	var children []hiddenChild
	cells := sqlconn.AsBinary("MIN(for_name)", "MAX("+actsOnDelete+")", "MAX("+actsOnUpdate+")")
	err := conn.Run(ctx, append(queries, sqlconn.Select("SELECT "+cells+" FROM "+list+filter+" GROUP BY CAST(for_name AS BINARY)", func(row rowimage.Row) error {
		database, table, _ := strings.Cut(string(row[0]), "/")
		found.complete = found.complete && s.listsAsSpelled(plan.Name{Schema: database, Name: table})
		children = append(children, hiddenChild{plan.Name{Schema: database, Name: table}, string(row[1]) == "1", string(row[2]) == "1"})
		return nil
	}))...)
	if sqlconn.IsError(err, sqlconn.ErrAccessDenied) {
		s.unprivileged.Store(true)
		return nil, nil
	}
	if found.complete {
		t.family = found
	}
	return children, err
}

// listsAsSpelled reports whether InnoDB's list has a name as SQL spells it. It joins the parts with a slash,
// and without a data dictionary it encodes them as file names.
func (s *server) listsAsSpelled(name plan.Name) bool {
	if s.dictionary {
		return !strings.Contains(name.Schema+name.Name, "/")
	}
	return strings.Trim(strings.ToLower(name.Schema+name.Name), "abcdefghijklmnopqrstuvwxyz0123456789_") == ""
}

// listVisible lists the children on which the account has any privilege. MariaDB's referential_constraints
// would leave out those that it may only read.
func (t *Table) listVisible(ctx context.Context, conn *sqlconn.Conn, s *server) (children []hiddenChild, err error) {
	from := " FROM information_schema.key_column_usage" + where("referenced_table_schema", "referenced_table_name", t.Name)
	var queries []*sqlconn.Query
	if !s.dictionary {
		t.family.sumOf, t.family.sumFrom = checksum("table_schema,table_name,constraint_name,column_name,referenced_column_name"), from
		queries = append(queries, selectText(t.family.sumOf, from, keep(&t.family.sum)))
	}
	err = conn.Run(ctx, append(queries, sqlconn.Select("SELECT DISTINCT "+sqlconn.AsBinary("table_schema", "table_name")+from, func(row rowimage.Row) error {
		children = append(children, hiddenChild{plan.Name{Schema: string(row[0]), Name: string(row[1])}, true, true})
		return nil
	}))...)
	return children, err
}

// WatchChildren makes the next Run fail too if the foreign keys that reference t have changed.
func (g *Guard) WatchChildren(t *Table) {
	f := &t.family
	if f.sumOf != "" {
		g.Queue(selectText(f.sumOf, f.sumFrom, func(now string) error { return staleUnless(now == f.sum) }))
	}
	for _, child := range f.rules {
		g.Queue(showCreate(Qualified(child.table), func(source string) error {
			return staleUnless(slices.Equal(actionsOf(splitDefinition(source).foreignKeys(child.table)), child.actions))
		}))
	}
}

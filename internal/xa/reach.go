package xa

import (
	"context"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

const (
	// maxReach bounds the names that one statement leads to, and those that are cached.
	maxReach = 20_000
	// objectAge is how long a definition is taken not to have changed.
	objectAge = time.Minute
)

// ref is a table or a routine that a statement may reach. One without a name stands
// for all tables of its schema.
type ref struct {
	plan.Name
	routine bool
}

// object is what the server has under one name.
type object struct {
	table, engine string // a table that XA cannot roll back, if any
	viaTable      []ref  // what the view or the table's triggers mention
	viaRoutine    []ref
	read          time.Time
}

const identifier = "(`(?:[^`]|``)+`|\"[^\"\\s]+\"|[\\w$[:^ascii:]]+)"

var (
	dottedName = regexp.MustCompile(identifier + `(?:\s*\.\s*` + identifier + `)?`)
	unquote    = strings.NewReplacer("``", "`", "`", "", `"`, "")
)

// mentions returns every word of SQL text as a name. That is too many, but it needs no
// grammar of stored programs, and a word that names nothing leads nowhere.
func mentions(text, schema string) (refs []ref) {
	seen := map[plan.Name]bool{}
	add := func(schema, name string) {
		n := plan.Name{Schema: schema, Name: name}
		readOnly := strings.EqualFold(schema, "information_schema") || strings.EqualFold(schema, "performance_schema")
		if !seen[n] && !readOnly && isName(schema) && isName(name) {
			seen[n] = true
			refs = append(refs, ref{Name: n}, ref{Name: n, routine: true})
		}
	}
	// The second copy shows the words after a stray quote in a string or a comment.
	for _, match := range dottedName.FindAllStringSubmatch(text+"; "+unquote.Replace(text), -1) {
		first, second := unquote.Replace(match[1]), unquote.Replace(match[2])
		add(schema, first)
		add(first, second)
		if strings.EqualFold(first, "EXECUTE") {
			refs = append(refs, ref{Name: plan.Name{Schema: schema}})
		}
	}
	return refs
}

func isName(word string) bool {
	return strings.Trim(word, "0123456789") != "" && utf8.RuneCountInString(word) <= 64 &&
		!strings.ContainsFunc(word, func(r rune) bool { return r >= utf8.RuneError })
}

// checkReach refuses a statement that may change a table whose engine would keep the
// change after XA ROLLBACK: directly, or through views, triggers and routines.
func (h *host) checkReach(ctx context.Context, roots []ref) error {
	// A breadth-first search, which asks the server once for each level and schema.
	from := make(map[ref]ref, len(roots)) // what led to each name; a root leads to itself
	for _, root := range roots {
		from[root] = root
	}
	for level := roots; len(level) > 0; {
		if len(from) > maxReach {
			return refusal.New("the statement leads to more than %d names, too many to check their engines; split it", maxReach/2)
		}
		objects, err := h.objectsOf(ctx, level)
		if err != nil {
			return fmt.Errorf("seata: look up the statement's tables: %w", err)
		}
		var next []ref
		for _, at := range level {
			o := objects[at.Name]
			onward := o.viaTable
			if at.routine {
				onward = o.viaRoutine
			} else if o.engine != "" {
				return refuseEngine(o, at, from[at])
			}
			for _, to := range onward {
				if _, seen := from[to]; !seen {
					from[to] = at
					next = append(next, to)
				}
			}
		}
		level = next
	}
	return nil
}

func refuseEngine(o *object, at, parent ref) error {
	how := ""
	if at.Name.Name == "" {
		how = ", and the statement runs dynamic SQL, or a view, trigger or routine whose text this user may not see"
	} else if parent != at {
		how = fmt.Sprintf(", and the definition or a trigger of %q mentions it", parent.Name.Name)
	}
	return refusal.New("table %q has the engine %s, which XA cannot roll back%s; use InnoDB", o.table, o.engine, how)
}

func (h *host) objectsOf(ctx context.Context, refs []ref) (map[plan.Name]*object, error) {
	objects, missing := make(map[plan.Name]*object, len(refs)), map[string][]string{}
	for _, at := range refs {
		if objects[at.Name] != nil {
			continue
		}
		o, cached := h.objects.Get(at.Name)
		if !cached || time.Since(o.read) > objectAge {
			o = &object{read: time.Now()}
			missing[at.Schema] = append(missing[at.Schema], at.Name.Name)
		}
		objects[at.Name] = o
	}
	for schema, names := range missing {
		var rows []rowimage.Row
		if err := h.recovery.Do(ctx, func(c *sqlconn.Conn) error {
			return c.Run(ctx, sqlconn.Collect(describe(schema, names), &rows))
		}); err != nil {
			return nil, err
		}
		for _, name := range names {
			key := plan.Name{Schema: schema, Name: name}
			objects[key].fill(key, rows)
			h.objects.Add(key, objects[key])
		}
	}
	return objects, nil
}

// describe returns a query for rows of kind, name and text.
func describe(schema string, names []string) string {
	literals := make([]string, len(names))
	for i, name := range names {
		literals[i] = rowimage.String(name)
	}
	part := func(kind, view, schemaColumn, nameColumn, text string) string {
		query := "SELECT " + sqlconn.AsBinary("'"+kind+"'", nameColumn, text) + " FROM information_schema." + view +
			" WHERE " + schemaColumn + " = " + rowimage.String(schema)
		if kind == "engine" && slices.Contains(names, "") {
			return query
		}
		return query + " AND " + nameColumn + " IN (" + strings.Join(literals, ",") + ")"
	}
	return strings.Join([]string{
		part("engine", "tables", "table_schema", "table_name", "engine") + " AND engine NOT IN (SELECT engine FROM information_schema.engines WHERE xa = 'YES')",
		part("table", "views", "table_schema", "table_name", "view_definition"),
		part("table", "triggers", "event_object_schema", "event_object_table", "action_statement"),
		part("routine", "routines", "routine_schema", "routine_name", "routine_definition"),
	}, " UNION ALL ")
}

func (o *object) fill(key plan.Name, rows []rowimage.Row) {
	for _, row := range rows {
		kind, name, text := string(row[0]), string(row[1]), string(row[2])
		if kind == "engine" && (key.Name == "" || strings.EqualFold(name, key.Name)) {
			o.table, o.engine = name, text
		}
		if kind == "engine" || !strings.EqualFold(name, key.Name) {
			continue
		}
		onward := mentions(text, key.Schema)
		if text == "" { // hidden from this user
			onward = []ref{{Name: plan.Name{Schema: key.Schema}}}
		}
		if kind == "routine" {
			o.viaRoutine = append(o.viaRoutine, onward...)
		} else {
			o.viaTable = append(o.viaTable, onward...)
		}
	}
}

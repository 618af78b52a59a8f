package schema

import (
	"cmp"
	"context"
	"regexp"
	"slices"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// VetCalls refuses a call of a stored function that may write. The servers do not enforce
// READS SQL DATA, so two things decide: whether the server would open a table for writing, which covers the views
// and procedures beneath the function, and its body, with those of all functions that it mentions.
// It returns what those bodies may assign.
func (c *Catalog) VetCalls(ctx context.Context, database string, calls []plan.Name) (assigned Assigned, err error) {
	functions := "SELECT " + sqlconn.AsBinary("routine_schema", "routine_name", "sql_data_access", "routine_definition") +
		" FROM information_schema.routines WHERE routine_type='FUNCTION'"
	var called, all []rowimage.Row
	var refused error
	err = c.pool.Do(ctx, func(conn *sqlconn.Conn) error {
		var queries []*sqlconn.Query
		asked := map[plan.Name]bool{}
		for _, call := range calls {
			if call.Schema == "" {
				call.Schema = database
			}
			if !asked[call] {
				asked[call] = true
				queries = append(queries, sqlconn.Collect(functions+" AND routine_schema="+rowimage.String(call.Schema)+" AND routine_name="+rowimage.String(call.Name), &called))
			}
		}
		if err := conn.Run(ctx, queries...); err != nil {
			return err
		}
		// A function that is not listed may yet be callable through a role that only the application's session has.
		for function := range asked {
			name := Qualified(function)
			// The server opens the tables before it checks the privilege and counts the arguments.
			writes, err := opensForWriting(ctx, conn, "SELECT "+name+"() FROM DUAL WHERE 0 LIMIT 0")
			if err != nil {
				return err
			}
			if writes {
				refused = errWritingFunction(name)
				return nil
			}
		}
		if len(called) == 0 {
			return nil
		}
		return conn.Run(ctx, sqlconn.Collect(functions, &all))
	})
	if err != nil || refused != nil || len(called) == 0 {
		return Assigned{}, cmp.Or(err, refused)
	}
	writes := regexp.MustCompile(`\b(insert|replace)\b\s*[^\s(]|\b(update|delete|call|execute|outfile|dumpfile)\b`)
	countsRows := regexp.MustCompile(`\brow_count\s*\(`)
	for i := 0; i < len(called); i++ {
		name, body := Qualified(plan.Name{Schema: string(called[i][0]), Name: string(called[i][1])}), strings.ToLower(string(called[i][3]))
		if body == "" {
			return Assigned{}, refusal.New("this user may not see the body of the stored function %s, which may write;"+
				" let the user see it, or use XA mode", name)
		}
		if string(called[i][2]) == "MODIFIES SQL DATA" || writes.MatchString(body) {
			return Assigned{}, errWritingFunction(name)
		}
		if countsRows.MatchString(body) {
			return Assigned{}, refusal.New("ROW_COUNT() in the stored function %s would describe the driver's own statements; pass Result.RowsAffected to it", name)
		}
		assigned.add(body)
		assigned.Bodies = append(assigned.Bodies, body)
		for j, other := range all {
			if other != nil && mentions(body, other, called[i][0]) {
				called, all[j] = append(called, other), nil
			}
		}
	}
	return assigned, nil
}

func errWritingFunction(name string) error {
	return refusal.New("the stored function %s may write; send its writes as statements, or use XA mode", name)
}

// mentions reports whether a body in some schema may call a function.
func mentions(body string, function rowimage.Row, schema rowimage.Value) bool {
	reachable := rowimage.Same(schema, function[0]) || strings.Contains(body, strings.ToLower(string(function[0])))
	return reachable && wholeName(strings.ToLower(string(function[1]))).MatchString(body)
}

// QueriesView reports whether the bodies of functions, in lower case, may query a view that the account can see.
func (c *Catalog) QueriesView(ctx context.Context, bodies string) (bool, error) {
	if !strings.Contains(bodies, "select") {
		return false, nil
	}
	var views []string
	list := "SELECT " + sqlconn.AsBinary("table_name") + " FROM information_schema.tables WHERE table_type='VIEW' AND table_schema<>'sys'"
	err := c.pool.Do(ctx, func(conn *sqlconn.Conn) error { return conn.Run(ctx, collectText(list, &views)) })
	return slices.ContainsFunc(views, func(view string) bool { return Mentions(bodies, view) }), err
}

// Mentions reports whether SQL text may hold a name.
func Mentions(sql, name string) bool { return wholeName(name).MatchString(sql) }

// wholeName matches a name in SQL text, in any case, where it is not part of a longer one.
func wholeName(name string) *regexp.Regexp {
	return regexp.MustCompile(`(?i)(^|[^\w$])` + regexp.QuoteMeta(strings.ReplaceAll(name, "`", "``")) + `($|[^\w$])`)
}

// StoredAmong returns the name of a stored function among some calls, or "" if there is none.
func (c *Catalog) StoredAmong(ctx context.Context, database string, calls []plan.Name) (stored string, err error) {
	var queries []*sqlconn.Query
	for _, call := range calls {
		if call.Schema != "" { // Nothing built in is called so.
			return Qualified(call), nil
		}
		call.Schema = database
		queries = append(queries, sqlconn.Select("SELECT "+sqlconn.AsBinary("routine_name")+" FROM information_schema.routines WHERE routine_type='FUNCTION'"+
			" AND routine_schema="+rowimage.String(call.Schema)+" AND routine_name="+rowimage.String(call.Name), func(rowimage.Row) error {
			stored = Qualified(call)
			return nil
		}))
	}
	if len(queries) == 0 {
		return "", nil
	}
	err = c.pool.Do(ctx, func(conn *sqlconn.Conn) error { return conn.Run(ctx, queries...) })
	return stored, err
}

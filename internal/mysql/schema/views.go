package schema

import (
	"context"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// spelling is a name as a connection in some character set wrote it.
type spelling struct {
	plan.Name
	charset string
}

// VetViews refuses the names, as the session spells them, of views that may write through a stored function at any depth.
// A view or a function can change without notice, and a view can take a table's name, so the server is asked each time.
func (g *Guard) VetViews(ctx context.Context, names []plan.Name, session *sqlconn.Session) error {
	var wereTables, doubtful []plan.Name
	for _, name := range names {
		if g.Catalog.WasTable(name, session.Charset) {
			wereTables = append(wereTables, name)
		} else {
			doubtful = append(doubtful, name)
		}
	}
	areTables, err := g.havePrimaryKeys(ctx, wereTables)
	if err != nil {
		return err
	}
	if !areTables {
		doubtful = names
	}
	return g.VetViewsElsewhere(ctx, doubtful, session)
}

// VetViewsElsewhere is VetViews without its short cut, which is a query on the guarded connection.
func (g *Guard) VetViewsElsewhere(ctx context.Context, names []plan.Name, session *sqlconn.Session) error {
	for _, name := range names {
		if err := g.vetView(ctx, spelling{name, session.Charset}, session.MariaDB); err != nil {
			return err
		}
	}
	return nil
}

// WasTable reports whether VetViews last found a name to be a table's.
func (c *Catalog) WasTable(name plan.Name, charset string) bool {
	return c.baseTables.Contains(spelling{name, charset})
}

// havePrimaryKeys reports, in one short round trip, whether all of the names do. No view does.
func (g *Guard) havePrimaryKeys(ctx context.Context, names []plan.Name) (bool, error) {
	probes := make([]string, len(names))
	for i, name := range names {
		probes[i] = "(SELECT 1 FROM " + Qualified(name) + " USE INDEX (PRIMARY) WHERE 0)"
	}
	if len(probes) == 0 {
		return true, nil
	}
	err := g.Exec(ctx, "DO "+strings.Join(probes, ","))
	if sqlconn.IsRejection(err) {
		return false, nil
	}
	return err == nil, err
}

func (g *Guard) vetView(ctx context.Context, name spelling, mariaDB bool) error {
	var verdict nameVerdict
	err := g.Catalog.pool.Do(ctx, func(conn *sqlconn.Conn) (err error) {
		verdict, err = examineName(ctx, conn, name)
		return err
	})
	if err == nil && verdict == unusableName {
		verdict, err = g.examineWithRoles(ctx, name, mariaDB)
	}
	if verdict == tableName {
		g.Catalog.baseTables.Add(name, struct{}{})
	} else {
		g.Catalog.baseTables.Remove(name)
	}
	if verdict == writingView {
		return refusal.New("the view %s calls a stored function that may write or lock rows; read the tables beneath it, or use XA mode",
			Qualified(name.Name))
	}
	return err
}

// examineWithRoles is examineName for a name that only the roles of the application's session may reach.
func (g *Guard) examineWithRoles(ctx context.Context, name spelling, mariaDB bool) (verdict nameVerdict, err error) {
	var rows []rowimage.Row
	err = g.Run(ctx, sqlconn.Collect("SELECT CAST(CONVERT(CURRENT_ROLE() USING utf8mb4) AS BINARY) LIMIT 1", &rows))
	if sqlconn.IsError(err) { // MySQL 5.7 has no roles.
		return unusableName, nil
	}
	if err != nil || rows[0][0] == nil || !mariaDB && string(rows[0][0]) == "NONE" {
		return unusableName, err
	}
	roles := string(rows[0][0]) // MySQL gives a quoted list.
	if mariaDB {
		roles = rowimage.Quote(roles)
	}
	err = g.Catalog.pool.Do(ctx, func(conn *sqlconn.Conn) error {
		defer func() { _ = conn.Close() }() // Nothing else is to run with these roles.
		if err := conn.Exec(ctx, "SET ROLE "+roles); err != nil {
			return err
		}
		verdict, err = examineName(ctx, conn, name)
		return err
	})
	return verdict, err
}

// nameVerdict is what a name in a FROM clause turns out to be.
type nameVerdict uint8

const (
	unusableName nameVerdict = iota // absent, broken or forbidden, so that the application's statement will fail
	tableName
	readingView
	writingView
)

func examineName(ctx context.Context, conn *sqlconn.Conn, name spelling) (nameVerdict, error) {
	var found []rowimage.Row // Several, if the server compares names without case.
	err := conn.Run(ctx, sqlconn.Collect("SELECT "+sqlconn.AsBinary("table_schema", "table_name", "table_type")+
		" FROM information_schema.tables WHERE table_schema="+literalIn(name.charset, name.Schema)+
		" AND table_name="+literalIn(name.charset, name.Name.Name), &found))
	if err != nil || len(found) == 0 {
		return unusableName, err
	}
	verdict := tableName
	for _, row := range found {
		if string(row[2]) != "VIEW" {
			continue
		}
		view := Qualified(plan.Name{Schema: string(row[0]), Name: string(row[1])})
		verdict, err = examineQuery(ctx, conn, "SELECT 1 FROM "+view+" WHERE 0 LIMIT 0")
		if verdict != readingView || err != nil {
			break
		}
	}
	return verdict, err
}

// literalIn returns a UTF-8 string expression for text in a character set.
func literalIn(charset, text string) string {
	if IsASCII(text) {
		return rowimage.String(text)
	}
	return "CONVERT(" + string(rowimage.AppendString(nil, charset, []byte(text))) + " USING utf8mb4)"
}

// opensForWriting reports whether a query that selects nothing could write if it did. Before the server runs a query,
// it opens every table that the views and stored routines beneath it use, and a read-only transaction refuses to
// open one for writing. This needs no privilege to see their definitions.
func opensForWriting(ctx context.Context, conn *sqlconn.Conn, query string) (bool, error) {
	verdict, err := examineQuery(ctx, conn, query)
	return verdict == writingView, err
}

func examineQuery(ctx context.Context, conn *sqlconn.Conn, query string) (nameVerdict, error) {
	err := conn.Run(ctx, sqlconn.Text("START TRANSACTION READ ONLY"), sqlconn.Text(query), sqlconn.Text("ROLLBACK"))
	if !sqlconn.IsError(err) {
		return readingView, err
	}
	if err := conn.Exec(ctx, "ROLLBACK"); err != nil {
		return unusableName, err
	}
	switch {
	case sqlconn.IsError(err, sqlconn.ErrReadOnlyTx):
		return writingView, nil
	case isUnusable(err):
		return unusableName, nil
	}
	return unusableName, err
}

// isUnusable reports whether an error says that a view or a function is gone, broken, forbidden or wrongly called.
func isUnusable(err error) bool {
	const (
		accessDenied   = 1045 // MySQL says so of a definer that is gone
		columnDenied   = 1143
		noSuchFunction = 1305
		wrongArguments = 1318
		invalidView    = 1356
		routineDenied  = 1370
		noSuchDefiner  = 1449
		wrongName      = 1458
		nameOfBuiltIn  = 1630
		wrongDatabase  = 1102
		nameTooLong    = 1059
	)
	return sqlconn.IsError(err, sqlconn.ErrNoSuchTable, sqlconn.ErrTableDenied,
		accessDenied, columnDenied, noSuchFunction, wrongArguments, invalidView, routineDenied, noSuchDefiner,
		wrongName, nameOfBuiltIn, wrongDatabase, nameTooLong)
}

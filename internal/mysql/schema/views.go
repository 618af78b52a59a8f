package schema

import (
	"context"
	"time"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// baseTableLife is how long a name that was a table's is trusted not to be a view's. Asking with each read would double its cost.
const baseTableLife = time.Minute

// spelling is a name as a connection in some character set wrote it.
type spelling struct {
	plan.Name
	charset string
}

// VetView refuses the name, written in a character set, of a view that may write through a stored function at any depth.
// A view or a function can change without notice, so the server is asked about a view each time.
func (c *Catalog) VetView(ctx context.Context, name plan.Name, charset string) error {
	written := spelling{name, charset}
	if trustedUntil, ok := c.baseTables.Get(written); ok && time.Now().Before(trustedUntil) {
		return nil
	}
	var writes bool
	err := c.pool.Do(ctx, func(conn *sqlconn.Conn) (err error) {
		writes, err = c.viewWrites(ctx, conn, written)
		return err
	})
	if writes {
		return refusal.New("the view %s calls a stored function that may write or lock rows; read the tables beneath it, or use XA mode", Qualified(name))
	}
	return err
}

// viewWrites reports whether a name is that of a view which may write. It remembers a name that is a table's.
func (c *Catalog) viewWrites(ctx context.Context, conn *sqlconn.Conn, name spelling) (bool, error) {
	var found []rowimage.Row // Several, if the server compares names without case.
	err := conn.Run(ctx, sqlconn.Collect("SELECT "+sqlconn.AsBinary("table_schema", "table_name", "table_type")+
		" FROM information_schema.tables WHERE table_schema="+literalIn(name.charset, name.Schema)+
		" AND table_name="+literalIn(name.charset, name.Name.Name), &found))
	if err != nil {
		return false, err
	}
	isTable := len(found) > 0
	for _, row := range found {
		if string(row[2]) != "VIEW" {
			continue
		}
		isTable = false
		view := Qualified(plan.Name{Schema: string(row[0]), Name: string(row[1])})
		if writes, err := opensForWriting(ctx, conn, "SELECT 1 FROM "+view+" WHERE 0 LIMIT 0"); writes || err != nil {
			return writes, err
		}
	}
	if isTable {
		c.baseTables.Add(name, time.Now().Add(baseTableLife))
	}
	return false, nil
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
	err := conn.Run(ctx, sqlconn.Text("START TRANSACTION READ ONLY"), sqlconn.Text(query), sqlconn.Text("ROLLBACK"))
	if !sqlconn.IsError(err) {
		return false, err
	}
	if err := conn.Exec(ctx, "ROLLBACK"); err != nil {
		return false, err
	}
	switch {
	case sqlconn.IsError(err, sqlconn.ErrReadOnlyTx):
		return true, nil
	case isUnusable(err):
		return false, nil // The application's own statement will get the server's error.
	}
	return false, err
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

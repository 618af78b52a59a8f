package inspect

import (
	"context"
	"slices"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

const errColumnDenied = 1143

// denied lists the privileges on a table that a branch and its rollback need, and that the user lacks.
// The server judges each statement when it is prepared; none is run.
func (d *Database) denied(ctx context.Context, t *schema.Table) string {
	if len(t.Columns) == 0 {
		return ""
	}
	var denied []string
	for _, probe := range []string{
		"SELECT * FROM " + t.SQL, "INSERT INTO " + t.SQL + " VALUES ()",
		"UPDATE " + t.SQL + " SET " + t.Columns[0].SQL + "=DEFAULT", "DELETE FROM " + t.SQL,
	} {
		statement, err := d.DB.PrepareContext(ctx, probe)
		if err == nil {
			_ = statement.Close()
		} else if sqlconn.IsError(err, sqlconn.ErrTableDenied, errColumnDenied) {
			denied = append(denied, strings.Fields(probe)[0])
		}
	}
	return strings.Join(denied, ", ")
}

// triggerPrivilege checks that the user can see triggers. MySQL hides them without an error, and no statement tests for it.
func (x *examination) triggerPrivilege(ctx context.Context, tables []plan.Name) {
	if x.mariaDB {
		return
	}
	var grants []string
	err := x.pool.Do(ctx, func(g *schema.Guard) error { // there the SQL mode, and so the quoting, is known
		return g.Run(ctx, sqlconn.Select("SHOW GRANTS", func(row rowimage.Row) error {
			grants = append(grants, string(row[0]))
			return nil
		}))
	})
	if err != nil {
		x.add(Fail, "privileges", "%v", err)
	} else if i := slices.IndexFunc(tables, func(table plan.Name) bool { return !schema.GrantsTrigger(grants, table) }); i >= 0 {
		x.add(Fail, "privileges", "MySQL hides the triggers of %s from the user, so the driver cannot refuse all that a rollback would get wrong;"+
			" run GRANT TRIGGER ON %s.* TO the user", schema.Qualified(tables[i]), rowimage.Quote(x.Name))
	} else {
		x.add(OK, "privileges", "the user can see triggers")
	}
}

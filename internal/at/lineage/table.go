package lineage

import (
	"context"
	"strconv"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// A mark is a row that every other client passes over. No transaction has its xid, the first release
// sweeps only the statuses 0 and 1, and Java's client sweeps by the time of creation.
const (
	markXID     = "seatamysql-server"
	markStatus  = "2"
	markCreated = "'9999-01-01'"
	markContext = "serializer=seatamysql-server"
)

func undoLog(database string) string { return rowimage.Quote(database) + ".`undo_log`" }

// Read returns the marks in a database. It passes over damaged ones, which prove nothing.
func Read(ctx context.Context, conn *sqlconn.Conn, database string) (marks Marks, err error) {
	query := "SELECT rollback_info FROM " + undoLog(database) + " WHERE xid='" + markXID + "' ORDER BY branch_id"
	err = conn.Run(ctx, sqlconn.Select(query, func(row rowimage.Row) error {
		if m, sound := decodeMark(row[0]); sound {
			marks = append(marks, m)
		}
		return nil
	}))
	return marks, err
}

// Establish makes sure that a writable server has a mark, and is the heir of the given servers. It starts from
// marks that were just read, and returns those that are there afterwards. Own describes the server.
//
// Many processes may do this at once. Each change applies only to the row as it was read, and whoever loses reads again.
func Establish(ctx context.Context, conn *sqlconn.Conn, marks Marks, own Mark, predecessors []string) (Marks, error) {
	const attempts = 3
	insert := "INSERT"
	for range attempts {
		changed := marks.succession(own, predecessors)
		if len(changed) == 0 {
			break
		}
		// In one transaction, so that nobody makes the server's mark without the resource id that it inherits.
		queries := []*sqlconn.Query{sqlconn.Text("BEGIN")}
		for _, m := range changed {
			queries = append(queries, m.write(insert))
		}
		err := conn.Run(ctx, append(queries, sqlconn.Text("COMMIT"))...)
		if sqlconn.IsError(err, sqlconn.ErrDuplicateKey) {
			insert = "REPLACE" // if the next read shows no mark either, the row in the way is damaged
		}
		if sqlconn.IsError(err, sqlconn.ErrDuplicateKey, sqlconn.ErrDeadlock) {
			err = conn.Exec(ctx, "ROLLBACK")
		}
		if err != nil {
			return marks, err
		}
		marks, err = Read(ctx, conn, own.Database)
		if err != nil {
			return nil, err
		}
	}
	return marks, nil
}

// write returns the statement that adds the mark, or puts it in the place of its earlier state.
func (m Mark) write(insert string) *sqlconn.Query {
	table, key := undoLog(m.Database), strconv.FormatInt(m.key(), 10)
	if m.stored != nil {
		return sqlconn.Text("UPDATE " + table + " SET rollback_info=" + literal(m.encode()) + ",log_modified=UTC_TIMESTAMP(6)" +
			" WHERE xid='" + markXID + "' AND branch_id=" + key + " AND rollback_info=" + literal(m.stored))
	}
	return sqlconn.Text(insert + " INTO " + table + "(branch_id,xid,context,rollback_info,log_status,log_created,log_modified)VALUES(" +
		key + ",'" + markXID + "','" + markContext + "'," + literal(m.encode()) + "," + markStatus + "," + markCreated + ",UTC_TIMESTAMP(6))")
}

func literal(payload []byte) string { return string(rowimage.AppendString(nil, "binary", payload)) }

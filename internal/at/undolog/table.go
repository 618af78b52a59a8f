package undolog

import (
	"cmp"
	"context"
	"database/sql"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

const (
	// maxPiece bounds the payload of one row. A longer one is split.
	maxPiece = 4 << 20
	// rowOverhead is more than an INSERT into undo_log needs beside its payload.
	rowOverhead = 1 << 10
	// Fields is what Join needs of each row, as a select list.
	Fields = "CAST(xid AS BINARY),CAST(branch_id AS BINARY),CAST(context AS BINARY),rollback_info,CAST(log_status AS BINARY)"
)

// TableName returns the name of a database's undo_log.
func TableName(database string) plan.Name { return plan.Name{Schema: database, Name: "undo_log"} }

// Missing adds the remedy to the server's error for an absent undo_log.
func Missing(database string, err error) error {
	if sqlconn.IsError(err, sqlconn.ErrNoSuchTable) {
		return fmt.Errorf("seata: the database %s has no undo_log table; create it with undo.Migrate, with \"seata-tc migrate DSN\","+
			" or from the files of package migrations: %w", rowimage.Quote(database), err)
	}
	return err
}

// Vet refuses an undo_log that is not InnoDB with a unique key, as a defence row needs, or in which the account could not finish a rollback.
func Vet(ctx context.Context, catalog *schema.Catalog, t *schema.Table) error {
	if t.Problem != nil {
		return t.Problem
	}
	missing, err := catalog.Missing(ctx, t, schema.Access{Verb: schema.Reading}, schema.Access{Verb: schema.OnInsert}, schema.Access{Verb: schema.OnDelete})
	if err != nil || len(missing) == 0 {
		return err
	}
	return refusal.New("the account could not finish a rollback; run GRANT %s ON %s TO the user", strings.Join(missing, ", "), t.SQL)
}

// Insert returns the statements that store an entry, none longer than maxPacket.
func (e *Entry) Insert(table *schema.Table, maxPacket int) []*sqlconn.Query {
	var queries []*sqlconn.Query
	for _, row := range e.cut(maxPacket) {
		queries = append(queries, row.insertRow(table.SQL))
	}
	if table.Auto != nil { // Seata's older layout has an id, which the application must not see
		return slices.Concat([]*sqlconn.Query{sqlconn.Text("SET @_seata_id=LAST_INSERT_ID()")}, queries, []*sqlconn.Query{sqlconn.Text("DO LAST_INSERT_ID(@_seata_id)")})
	}
	return queries
}

// pieceSize returns the longest payload of one row. It travels as hex.
func pieceSize(maxPacket int) int { return max(maxPacket/2-rowOverhead, 1) }

// cut returns the entry's rows. Further pieces have negative branch ids, which no coordinator gives out, and which
// need only differ from other branches' choice. They descend, but in Java's format they ascend and are listed.
func (e *Entry) cut(maxPacket int) []Entry {
	size, java := pieceSize(maxPacket), e.isJava()
	if !java {
		size = min(size, maxPiece)
	}
	if len(e.Payload) <= size {
		return []Entry{*e}
	}
	pieces := slices.Collect(slices.Chunk(e.Payload, size))
	id, step, mark := -rand.Int64N(1<<62), int64(-1), "&pieces="+strconv.Itoa(len(pieces)) //nolint:gosec // see above
	if java {
		id, step, mark = id%1e9-maxJavaPieces, 1, "&subId="
	}
	rows := []Entry{{XID: e.XID, BranchID: e.BranchID, Context: e.Context + mark, Payload: pieces[0]}}
	for _, payload := range pieces[1:] {
		id += step
		if java {
			rows[0].Context += strconv.FormatInt(id, 10) + ","
		}
		rows = append(rows, Entry{XID: e.XID, BranchID: id, Context: e.pieceContext(), Payload: payload})
	}
	return rows
}

func (e *Entry) pieceContext() string { return "branchId=" + strconv.FormatInt(e.BranchID, 10) }

func (e *Entry) insertRow(table string) *sqlconn.Query {
	q := &sqlconn.Query{SQL: make([]byte, 0, 2*len(e.Payload)+rowOverhead/2)}
	q.Add("INSERT INTO ", table, "(branch_id,xid,context,rollback_info,log_status,log_created,log_modified)VALUES(")
	q.SQL = append(strconv.AppendInt(q.SQL, e.BranchID, 10), ',')
	q.SQL = append(rowimage.AppendString(q.SQL, "utf8mb4", []byte(e.XID)), ',')
	q.SQL = append(rowimage.AppendString(q.SQL, "utf8mb4", []byte(e.Context)), ',')
	q.SQL = append(rowimage.AppendString(q.SQL, "binary", e.Payload), ',', '0'+flag(e.Defence, 1))
	return q.Add(",UTC_TIMESTAMP(6),UTC_TIMESTAMP(6))")
}

// where returns a predicate for the entry's first row, or for all of its rows.
func (e *Entry) where(pieces bool) string {
	own := "branch_id=" + strconv.FormatInt(e.BranchID, 10)
	if pieces {
		own = "(" + own + " OR context=" + rowimage.String(e.pieceContext()) + ")"
	}
	return " WHERE xid=" + rowimage.String(e.XID) + " AND " + own
}

// IsPiece reports whether the row continues another's record.
func (e *Entry) IsPiece() bool { return e.setting("branchId") != "" }

// Split reports whether the record goes on in further rows.
func (e *Entry) Split() bool { return e.setting("pieces") != "" || e.setting("subId") != "" }

func parseRow(row rowimage.Row) (Entry, error) {
	id, err := strconv.ParseInt(string(row[1]), 10, 64)
	return Entry{XID: string(row[0]), BranchID: id, Context: string(row[2]), Payload: row[3], Defence: string(row[4]) != "0"}, err
}

// Join turns rows of one transaction, read as Fields, into entries in the order of their branches.
func Join(rows []rowimage.Row) ([]Entry, error) {
	var entries, pieces []Entry
	for _, row := range rows {
		e, err := parseRow(row)
		if err != nil {
			return nil, err
		}
		if e.IsPiece() {
			pieces = append(pieces, e)
		} else {
			entries = append(entries, e)
		}
	}
	slices.SortFunc(entries, func(a, b Entry) int { return cmp.Compare(a.BranchID, b.BranchID) })
	slices.SortFunc(pieces, func(a, b Entry) int { return cmp.Compare(b.BranchID, a.BranchID) })
	for i := range entries {
		if err := entries[i].join(pieces); err != nil {
			return nil, err
		}
	}
	return entries, nil
}

func (e *Entry) join(pieces []Entry) error {
	own := slices.DeleteFunc(slices.Clone(pieces), func(p Entry) bool { return p.setting("branchId") != strconv.FormatInt(e.BranchID, 10) })
	total, _ := strconv.Atoi(e.setting("pieces"))
	if listed := strings.FieldsFunc(e.setting("subId"), func(r rune) bool { return r == ',' }); len(listed) > 0 { // as Java splits
		place := func(p Entry) int { return slices.Index(listed, strconv.FormatInt(p.BranchID, 10)) }
		slices.SortFunc(own, func(a, b Entry) int { return place(a) - place(b) })
		total = len(listed) + 1
	}
	if len(own)+1 != max(total, 1) {
		return fmt.Errorf("%w: %d of its %d pieces are there", errCorrupt, len(own)+1, total)
	}
	for _, piece := range own {
		e.Payload = append(e.Payload, piece.Payload...)
	}
	return nil
}

// ReadEntries returns a transaction's entries, without defence rows, through any MySQL driver.
func ReadEntries(ctx context.Context, db *sql.DB, xid string) ([]Entry, error) {
	result, err := db.QueryContext(ctx, "SELECT "+Fields+" FROM undo_log WHERE xid=? AND log_status=0", xid)
	if err != nil {
		return nil, err
	}
	defer func() { _ = result.Close() }()
	var rows []rowimage.Row
	for result.Next() {
		row := make(rowimage.Row, 5)
		if err := result.Scan(&row[0], &row[1], &row[2], &row[3], &row[4]); err != nil {
			return nil, err
		}
		rows = append(rows, row)
	}
	if err := result.Err(); err != nil {
		return nil, err
	}
	return Join(rows)
}

package inspect

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/seatamysql/seatamysql/internal/at/javaundo"
	"github.com/seatamysql/seatamysql/internal/at/undolog"
	"github.com/seatamysql/seatamysql/internal/dsn"
	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
)

// Level is the weight of a finding.
type Level string

// The levels.
const (
	OK   Level = "ok"
	Warn Level = "warn" // matters only if a global transaction writes there
	Fail Level = "fail" // global transactions cannot work, or are not safe
)

// Finding is the result of a check. Unless it is OK, its text has the remedy.
type Finding struct {
	Level Level  `json:"level"`
	Check string `json:"check"`
	Text  string `json:"text"`
}

type examination struct {
	*Database
	findings []Finding
	mariaDB  bool
}

// Examine checks what global transactions need of the DSN's coordinator, database and user.
func (d *Database) Examine(ctx context.Context) []Finding {
	x := &examination{Database: d}
	x.coordinator(ctx)
	coordinatorAnswers := x.findings[0].Level == OK
	var version, user string
	if err := d.DB.QueryRowContext(ctx, "SELECT VERSION(), CURRENT_USER()").Scan(&version, &user); err != nil {
		x.add(Fail, "database", "%v; check the DSN's address, user, password and database", err)
		return x.findings
	}
	x.mariaDB = strings.Contains(version, "MariaDB")
	x.add(OK, "database", "%s on %s, as %s; its resource id is %s", rowimage.Quote(d.Name), version, user, d.settings.Resource(d.Name))
	if d.settings.XA {
		x.xa(ctx)
	} else {
		x.undoLog(ctx)
		x.tables(ctx)
	}
	if coordinatorAnswers {
		x.orphans(ctx)
	}
	return x.findings
}

func (x *examination) add(level Level, check, format string, args ...any) {
	text := strings.ReplaceAll(fmt.Sprintf(format, args...), refusal.Err.Error()+": ", "")
	x.findings = append(x.findings, Finding{level, check, strings.TrimPrefix(text, "seata: ")})
}

func (x *examination) coordinator(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, patience/2)
	defer cancel()
	link, err := tclink.New(x.settings.Coordinator)
	if err == nil {
		defer link.Close()
		err = link.Ready(ctx)
	}
	switch addrs := x.settings.Coordinator.Addrs; {
	case err != nil:
		x.add(Fail, "coordinator", "%v; start one with \"seata-tc serve\", or correct seataTC, seataToken and seataTLS", err)
	case link.Extended():
		x.add(OK, "coordinator", "seata-tc answers at %s", addrs)
	default:
		x.add(OK, "coordinator", "Apache Seata answers at %s", addrs)
	}
}

func (x *examination) undoLog(ctx context.Context) {
	const check = "undo_log"
	t, err := x.catalog.Load(ctx, undolog.TableName(x.Name))
	if err != nil {
		x.add(Fail, check, "%v", undolog.Missing(x.Name, err))
		return
	}
	key := t.Named([]string{"xid", "branch_id"})
	isKey := func(index *schema.Index) bool {
		return len(index.Columns) == len(key) && slices.Contains(index.Columns, key[0]) && slices.Contains(index.Columns, key[1])
	}
	switch denied := x.denied(ctx, t); {
	case t.Problem != nil:
		x.add(Fail, check, "%v", t.Problem)
	case key == nil || t.Named([]string{"context", "rollback_info", "log_status", "log_created", "log_modified"}) == nil:
		x.add(Fail, check, "%s lacks some of Seata's columns; rename it, and run \"seata-tc migrate DSN\"", t.SQL)
	case !slices.ContainsFunc(t.Uniques, isKey):
		x.add(Fail, check, "nothing would stop a branch that commits after its rollback; run ALTER TABLE %s ADD UNIQUE KEY ux_undo_log (xid, branch_id)", t.SQL)
	case denied != "":
		x.add(Fail, check, "the user lacks privileges; run GRANT %s ON %s TO the user", denied, t.SQL)
	default:
		x.add(OK, check, "%s is fit, and the user can read and write it", t.SQL)
		// Apache's coordinator forgets a stuck rollback, so the mark may be all that is left of it.
		stuck, err := x.column(ctx, "SELECT DISTINCT xid FROM undo_log WHERE context LIKE '%&stuck=1' ORDER BY 1 LIMIT 20")
		if err != nil {
			x.add(Fail, check, "%v", err)
		}
		for _, xid := range stuck {
			x.add(Warn, check, "the rollback of %s got stuck; see \"seata-tc undo XID DSN\"", xid)
		}
	}
}

func (x *examination) tables(ctx context.Context) {
	names, err := x.catalog.Tables(ctx, x.Name)
	if err != nil {
		x.add(Fail, "tables", "%v", err)
		return
	}
	names = slices.DeleteFunc(names, func(name plan.Name) bool { return name.Name == "undo_log" || name.Name == "tcc_fence_log" })
	fit := 0
	var blind []*schema.Table
	for _, name := range names {
		found := len(x.findings)
		if t, err := x.catalog.Load(ctx, name); err != nil {
			x.add(Warn, "table", "the definition of %s cannot be read: %v", schema.Qualified(name), err)
		} else {
			x.table(ctx, t)
			if t.Blind {
				blind = append(blind, t)
			}
		}
		if len(x.findings) == found {
			fit++
		}
	}
	x.triggerPrivilege(blind)
	x.add(OK, "tables", "%d of %d can be written in a global transaction without restriction", fit, len(names))
}

func (x *examination) table(ctx context.Context, t *schema.Table) {
	if t.Problem != nil {
		x.add(Warn, "table", "%v", t.Problem)
		return
	}
	if x.settings.Format() == dsn.FormatJackson {
		if err := javaundo.Vet(t, x.settings.JavaZone); err != nil {
			x.add(Warn, "table", "Java's undo format refuses some writes to %s: %v; if no Java service uses this database, set seataUndoFormat=binary", t.SQL, err)
		}
	}
	x.triggers(ctx, t)
	if denied := x.denied(ctx, t); denied != "" {
		x.add(Warn, "privileges", "a rollback reads the rows, deletes what was inserted and inserts what was deleted;"+
			" to write this table, run GRANT %s ON %s TO the user", denied, t.SQL)
	}
}

func (x *examination) xa(ctx context.Context) {
	if _, err := x.DB.ExecContext(ctx, "XA RECOVER"); err == nil {
		x.add(OK, "privileges", "the user can list prepared XA branches")
	} else if sqlconn.IsError(err) && !x.mariaDB {
		x.add(Fail, "privileges", "XA RECOVER fails (%v); run GRANT XA_RECOVER_ADMIN ON *.* TO the user", err)
	} else {
		x.add(Fail, "privileges", "XA RECOVER fails: %v", err)
	}
	others, err := x.column(ctx, "SELECT t.table_name FROM information_schema.tables t JOIN information_schema.engines e USING (engine)"+
		" WHERE t.table_schema = DATABASE() AND e.xa <> 'YES' ORDER BY 1")
	if err != nil {
		x.add(Fail, "tables", "%v", err)
	} else if len(others) == 0 {
		x.add(OK, "tables", "XA can roll back all of them")
	}
	for _, name := range others {
		x.add(Warn, "table", "XA cannot roll back the engine of %s; use ALTER TABLE ... ENGINE=InnoDB", rowimage.Quote(name))
	}
}

func (d *Database) column(ctx context.Context, query string) (values []string, err error) {
	rows, err := d.DB.QueryContext(ctx, query)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	for rows.Next() {
		var value string
		if err := rows.Scan(&value); err != nil {
			return nil, err
		}
		values = append(values, value)
	}
	return values, rows.Err()
}

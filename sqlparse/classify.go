package sqlparse

import (
	"slices"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
)

// classify fills in the plan of one statement. Whatever it does not know, it refuses.
func classify(p *plan.Statement, r run) error {
	if err := survey(p, r); err != nil {
		return err
	}
	slices.Sort(p.Subqueries)
	p.Reads = tablesRead(r)
	with, body := cutWith(r)
	p.With = with.span()
	switch {
	case body.is(0, "INSERT", "REPLACE"):
		return parseInsert(p, body)
	case body.is(0, "UPDATE"):
		return parseUpdate(p, with, body)
	case body.is(0, "DELETE"):
		return parseDelete(p, with, body)
	case body.is(0, "SELECT", "(", "VALUES", "TABLE", "DO"):
		return parseRead(p, r)
	case with.len() > 0:
		return refuseKind("WITH before " + body.at(0))
	case r.is(0, "EXPLAIN", "DESCRIBE", "DESC") && r.has("ANALYZE"):
		return refuseKind("EXPLAIN ANALYZE")
	case r.len() == 0, r.is(0, "SHOW", "HELP", "EXPLAIN", "DESCRIBE", "DESC"):
		return nil
	case r.is(0, "SET", "USE"):
		return parseSession(p, r)
	}
	return parseControl(p, r)
}

func refuseKind(what string) error {
	return refusal.New("%.40s cannot be undone; run it outside the global transaction, or use INSERT, UPDATE and DELETE", strings.ToUpper(what))
}

func cutWith(r run) (with, body run) {
	if !r.is(0, "WITH") {
		return run{}, r
	}
	end := r.where(1, func(i int) bool {
		return r.is(i-1, ")") && !r.is(i, "AS", ",", "CYCLE") || r.is(i-1, "RESTRICT") && !r.is(i, ",")
	})
	return r.slice(0, end), r.tail(end)
}

// commonTables returns the names that a leading WITH clause defines.
func commonTables(r run) []string {
	with, _ := cutWith(r)
	var names []string
	for _, definition := range with.tail(with.skip(0, "WITH", "RECURSIVE")).split(",") {
		names = append(names, definition.name(0))
	}
	return names
}

func parseSession(p *plan.Statement, r run) error {
	p.Kind = plan.Session
	for _, item := range r.tail(1).split(",") {
		if r.is(0, "USE") {
			break
		}
		if item.is(0, "STATEMENT", "PASSWORD", "DEFAULT", "RESOURCE") { // MariaDB takes these anywhere in the list.
			return refuseKind("SET " + item.at(0))
		}
		target := item.settingName()
		if item.is(0, "GLOBAL", "PERSIST", "PERSIST_ONLY") || strings.HasPrefix(target, "@@global.") || strings.HasPrefix(target, "@@persist.") || strings.HasPrefix(target, "@@persist_only.") {
			return refuseKind("SET GLOBAL")
		}
		userVariable := strings.HasPrefix(target, "@") && !strings.HasPrefix(target, "@@")
		p.SetsAutocommit = p.SetsAutocommit || !userVariable && strings.Contains(target, "autocommit")
	}
	var err error
	p.Locking, err = lockingBlocks(r, nil, false)
	return err
}

// settingName returns what an item of a SET list assigns to, in lower case and without quotes, escapes or spaces.
func (r run) settingName() string {
	var name strings.Builder
	for i := range r.find(0, "=", ":=") {
		name.WriteString(r.at(i))
	}
	return strings.ToLower(strings.NewReplacer("`", "", `"`, "", "'", "", `\`, "").Replace(name.String()))
}

func parseControl(p *plan.Statement, r run) error {
	alone := r.skip(1, "WORK") == r.len()
	last := r.len() - 1
	switch {
	case r.is(0, "BEGIN") && alone, r.is(0, "START") && r.is(1, "TRANSACTION"):
		p.Kind = plan.Begin
	case r.is(0, "COMMIT") && alone:
		p.Kind = plan.Commit
	case r.is(0, "ROLLBACK") && alone:
		p.Kind = plan.Rollback
	case r.is(0, "SAVEPOINT") && last == 1:
		p.Kind, p.Savepoint = plan.Savepoint, r.name(last)
	case r.is(0, "ROLLBACK") && r.has("TO"):
		p.Kind, p.Savepoint = plan.RollbackTo, r.name(last)
	case r.is(0, "RELEASE") && last == 2:
		p.Kind, p.Savepoint = plan.Release, r.name(last)
	default:
		return refuseKind(r.at(0))
	}
	return nil
}

// survey notes what matters wherever in the statement it stands.
func survey(p *plan.Statement, r run) error {
	p.NeedsBinding = r.needsBinding()
	sorting := 0 // the index at which the innermost ORDER BY or GROUP BY list ends
	for i := range r.len() {
		switch r.kind(i) {
		case marker:
			p.NeedsBinding = p.NeedsBinding || i < sorting && r.is(i-1, "BY", ",", "(")
		case variable:
			if r.is(i+1, ":=") {
				p.Variables = append(p.Variables, r.slice(i, i+1).span())
			}
		case symbol:
			if r.is(i, "(") && r.is(i+1, "SELECT", "WITH") {
				if query := r.inside(i); query.takesLockingClause() {
					p.Subqueries = append(p.Subqueries, query.span().To)
				}
			}
		case word, quotedName:
			switch {
			case r.is(i, "BY"):
				sorting = r.find(i, "LIMIT", ")")
			case r.is(i, "OUTFILE", "DUMPFILE") && r.is(i-1, "INTO"):
				return refuseKind("SELECT INTO a file")
			case r.is(i, "ROW_COUNT") && r.is(i+1, "("):
				return refusal.New("ROW_COUNT() would describe the driver's own statements; use Result.RowsAffected")
			case r.is(i, "LAST_INSERT_ID"):
				p.UsesInsertID = true
			case r.is(i, "SQL_CALC_FOUND_ROWS"):
				p.CountsRows = true
			}
			if call, ok := r.storedCall(i); ok {
				p.Calls = append(p.Calls, call)
			} else if r.mayShadowBuiltIn(i) {
				p.Calls = append(p.Calls, plan.Name{Name: r.name(i)})
			}
		}
	}
	return nil
}

// storedCall reads a call at i that may name a stored function.
func (r run) storedCall(i int) (plan.Name, bool) {
	if !r.isName(i) || !r.is(i+1, "(") {
		return plan.Name{}, false
	}
	call, first := plan.Name{Name: r.name(i)}, i
	if r.is(i-1, ".") {
		call.Schema, first = r.name(i-2), i-2
	} else if r.kind(i) == word && isBuiltIn(r.at(i)) {
		return plan.Name{}, false
	}
	// An INSERT's table stands before its column list.
	table := r.is(0, "INSERT", "REPLACE") && first == r.skip(1, insertOptions()...)
	return call, !table
}

// mayShadowBuiltIn reports whether a call at i that looks built in may reach a stored function on some server.
func (r run) mayShadowBuiltIn(i int) bool {
	if !r.is(i+1, "(") {
		return false
	}
	if r.is(i, "ADDDATE", "BIT_AND", "BIT_OR", "BIT_XOR", "CAST", "COUNT", "CURDATE", "CURTIME", "DATE_ADD", "DATE_SUB", "EXTRACT",
		"GROUP_CONCAT", "MAX", "MID", "MIN", "NOW", "POSITION", "SUBDATE", "SUBSTR", "SUBSTRING", "SUM", "SYSDATE", "TRIM") {
		return r.tokens[i].to < r.tokens[i+1].from // These are built in only with the parenthesis right after them.
	}
	if r.is(i, "AGAINST", "ANY", "DATETIME", "DO", "OVER", "RETURNING", "SOME", "VALUE") { // These keywords are not reserved.
		return i > 0 && !r.is(i-1, ")", "AS") && !r.inside(i+1).isQuery()
	}
	// Some versions lack these.
	return r.is(i, "DENSE_RANK", "JSON_ARRAYAGG", "JSON_OBJECTAGG", "LAG", "LEAD", "MD5", "RANK", "REGEXP_REPLACE", "REGEXP_SUBSTR", "ROW_NUMBER", "SHA1")
}

// anywhere reports whether a token at any depth matches.
func (r run) anywhere(match func(i int) bool) bool {
	for i := range r.len() {
		if match(i) {
			return true
		}
	}
	return false
}

// random reports whether the run's value depends on chance, or on how often it is evaluated.
func (r run) random() bool {
	return r.drawsSequence() || r.anywhere(func(i int) bool {
		return r.is(i+1, "(") && r.is(i, "RAND", "RANDOM_BYTES", "SYS_GUID", "UUID", "UUID_SHORT", "SLEEP", "ROWNUM")
	})
}

func (r run) assigns() bool { return r.anywhere(func(i int) bool { return r.is(i, ":=") }) }

// callsStored reports whether the run calls a function that may be a stored one, and so may be random.
func (r run) callsStored() bool {
	return r.anywhere(func(i int) bool {
		_, stored := r.storedCall(i)
		return stored
	})
}

func (r run) drawsSequence() bool {
	return r.anywhere(func(i int) bool { return r.is(i, "NEXTVAL") || r.is(i, "NEXT") && r.is(i+1, "VALUE") })
}

// isBuiltIn knows the common functions, and the keywords that a parenthesis can follow. A stored
// function of such a name can be called only with its schema. Other names cost a look-up.
func isBuiltIn(name string) bool {
	switch strings.ToUpper(name) {
	case "ALL", "AND", "ANY", "AS", "BETWEEN", "BINARY", "BY", "CASE", "DISTINCT", "DIV", "DO", "ELSE", "EXISTS", "FROM",
		"HAVING", "IN", "INDEX", "INTERVAL", "JOIN", "KEY", "LIKE", "NOT", "ON", "OR", "OVER", "PARTITION", "RETURNING", "ROW",
		"SELECT", "SOME", "THEN", "UNION", "USING", "VALUE", "VALUES", "WHEN", "WHERE", "XOR", "MATCH", "AGAINST",
		"ABS", "ADDDATE", "AVG", "CAST", "CEIL", "CEILING", "CHAR", "CHAR_LENGTH", "COALESCE", "CONCAT", "CONCAT_WS", "CONVERT",
		"COUNT", "CRC32", "CURDATE", "CURRENT_DATE", "CURRENT_TIMESTAMP", "CURTIME", "DATABASE", "DATE", "DATEDIFF", "DATETIME",
		"DATE_ADD", "DATE_FORMAT", "DATE_SUB", "DAY", "DECIMAL", "DEFAULT", "EXTRACT", "FIELD", "FIND_IN_SET", "FLOOR",
		"FROM_UNIXTIME", "GREATEST", "GROUP_CONCAT", "HEX", "HOUR", "IF", "IFNULL", "INSERT", "INSTR", "ISNULL", "JSON_ARRAY",
		"JSON_CONTAINS", "JSON_EXTRACT", "JSON_OBJECT", "JSON_REMOVE", "JSON_SET", "JSON_UNQUOTE", "LAST_INSERT_ID", "LEAST",
		"LEFT", "LENGTH", "LOCATE", "LOWER", "LPAD", "LTRIM", "MAX", "MD5", "MIN", "MOD", "MONTH", "NOW", "NULLIF", "POW",
		"RAND", "REPEAT", "REPLACE", "REVERSE", "RIGHT", "ROUND", "ROW_NUMBER", "RPAD", "RTRIM", "SHA1", "SHA2", "SLEEP",
		"STR_TO_DATE", "SUBSTR", "SUBSTRING", "SUBSTRING_INDEX", "SUM", "TIME", "TIMESTAMP", "TIMESTAMPDIFF", "TRIM", "TRUNCATE",
		"UNHEX", "UNIX_TIMESTAMP", "UPPER", "UTC_TIMESTAMP", "UUID", "UUID_SHORT", "VERSION", "YEAR",
		"ADDTIME", "ASCII", "BIT_AND", "BIT_COUNT", "BIT_OR", "BIT_XOR", "CHARACTER_LENGTH", "CONV", "CONVERT_TZ", "DAYOFMONTH",
		"DAYOFWEEK", "DAYOFYEAR", "DENSE_RANK", "ELT", "EXP", "FORMAT", "FOUND_ROWS", "FROM_BASE64", "INET_ATON", "INET_NTOA",
		"INET6_ATON", "INET6_NTOA", "JSON_ARRAY_APPEND", "JSON_ARRAYAGG", "JSON_CONTAINS_PATH", "JSON_INSERT", "JSON_KEYS",
		"JSON_LENGTH", "JSON_MERGE_PATCH", "JSON_OBJECTAGG", "JSON_QUOTE", "JSON_REPLACE", "JSON_SEARCH", "JSON_TYPE", "JSON_VALID",
		"LAG", "LAST_DAY", "LCASE", "LEAD", "LN", "LOG", "MICROSECOND", "MID", "MINUTE", "POINT", "POSITION", "POWER", "QUARTER",
		"RANK", "REGEXP_REPLACE", "REGEXP_SUBSTR", "SECOND", "SIGN", "SQRT", "STRCMP", "SUBDATE", "SYSDATE", "TIMEDIFF",
		"TIMESTAMPADD", "TIME_TO_SEC", "TO_BASE64", "TO_DAYS", "UCASE", "UTC_DATE", "WEEK", "WEEKDAY", "YEARWEEK":
		return true
	}
	return false
}

package sqlparse

import (
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
)

// storedCall reads a call at i that may name a stored function.
func (r run) storedCall(i int) (plan.Name, bool) {
	if !r.isName(i) || !r.is(i+1, "(") {
		return plan.Name{}, false
	}
	call := plan.Name{Name: r.name(i)}
	first := i
	if r.is(i-1, ".") {
		first = i - 2
		call.Schema = r.name(first)
	} else if r.kind(i) == word && isBuiltIn(r.at(i)) {
		return plan.Name{}, false
	}
	// An INSERT's table stands before its column list.
	table := r.is(0, "INSERT", "REPLACE") && first == r.skip(1, insertOptions()...)
	return call, !table
}

// callsPackage reports whether token i is the f of MariaDB's db.package.f().
func (r run) callsPackage(i int) bool {
	return r.is(i+1, "(") && r.is(i-1, ".") && r.is(i-3, ".") && r.isName(i-4)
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

// isBuiltIn knows the common functions, and the keywords that a parenthesis can follow. A stored
// function of such a name can be called only with its schema. Other names cost a look-up.
func isBuiltIn(name string) bool {
	upper := strings.ToUpper(name)
	if len(upper) != len(name) { // The capital of a dotless i is an I, but not to the server's lexer.
		return false
	}
	switch upper {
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

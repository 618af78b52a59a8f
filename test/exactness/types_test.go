package exactness

import "strings"

// columnType is a type with few values, so that rows collide often.
type columnType struct {
	sql    string
	values []string // that it stores as they are
	odd    []string // that it rounds, converts or rejects, often to one of values or its neighbour
	wider  string   // a type that holds all of its values, if there is one
	other  string   // a type that may not
}

// typed takes its lists of literals with bars between them.
func typed(sql, values, odd string) columnType {
	split := func(list string) []string { return strings.FieldsFunc(list, func(r rune) bool { return r == '|' }) }
	return columnType{sql: sql, values: split(values), odd: split(odd)}
}

func (c columnType) alteredTo(wider, other string) columnType {
	c.wider = wider
	c.other = other
	return c
}

// keyTypes returns the types that a key can have. The first two are the usual ones.
func keyTypes(mariaDB bool) []columnType {
	types := []columnType{
		typed("INT", "1|2|3|4|-5|0|20240229", "'02'|1+2|2.5|25e-1|'3.5'|99999999999|DATE('2024-02-29')|FLOOR(RAND()*9)").
			alteredTo("BIGINT", "TINYINT"),
		typed("VARCHAR(6)", "'a'|'A'|'b'|'b '|'é'|'😀'|''|'a,b;c'", "CONCAT('a','')|UPPER('b')|7|'too long a text'").
			alteredTo("VARCHAR(80)", "VARCHAR(2)"),
		typed("VARCHAR(4)", "'7'|'07'|'007'|'1.23'|'1.24'|'1.50'", "7|1.239e0|1.239|1.5|15e-1|'1.239'").alteredTo("VARCHAR(9)", "INT"),
		typed("CHAR(36)", "'a'|'b'|'6ccd780c-baba-1026-9564-5b8c656024db'", "UUID()|REPLACE(UUID(),'-','')|'b  '").alteredTo("CHAR(40)", "VARCHAR(36)"),
		typed("BIGINT UNSIGNED", "0|1|9007199254740993|9007199254740992|18446744073709551615", "'1'|-1|9007199254740993e0").
			alteredTo("DECIMAL(22,0)", "DOUBLE"),
		typed("TINYINT(1)", "0|1|2|-128|127", "TRUE|300|126.5").alteredTo("INT", "TINYINT UNSIGNED"),
		typed("SMALLINT(4) ZEROFILL", "0|1|22|333", "'0022'").alteredTo("INT(7) ZEROFILL", "CHAR(5)"),
		typed("DECIMAL(6,2)", "1.00|1.49|1.50|-2.25|0.00|9999.99", "1.499|1|'1.5'|15e-1|1495e-3|9999.995").alteredTo("DECIMAL(9,4)", "INT"),
		typed("CHAR(3) CHARACTER SET latin1", "'a'|'A'|'ä'|'b'|''|'?'", "'a  '|LOWER('B')|'中'").
			alteredTo("CHAR(8) CHARACTER SET latin1", "CHAR(3) CHARACTER SET utf8mb4"),
		typed("VARCHAR(4) COLLATE utf8mb4_bin", "'a'|'A'|'a '|'ß'|'?'", "LEFT('ab',1)").alteredTo("VARCHAR(70) COLLATE utf8mb4_bin", "VARBINARY(16)"),
		typed("VARCHAR(4) CHARACTER SET utf16", "'a'|'B'|'b'|'中'", "TRIM(' a')").alteredTo("", "VARCHAR(4) CHARACTER SET latin1"),
		typed("VARCHAR(4) CHARACTER SET gbk", "'a'|'中'|'文'|'A'", "'😀'").alteredTo("", "VARCHAR(4) CHARACTER SET utf8mb4"),
		typed("BINARY(2)", "X'0000'|X'6100'|X'FF27'|X'5C00'", "'a'|UNHEX('FF27')").alteredTo("BINARY(4)", "VARBINARY(1)"),
		typed("VARBINARY(3)", "X''|X'00'|X'20'|X'C328'|X'61'", "'a'|X'01020304'").alteredTo("VARBINARY(300)", "BINARY(3)"),
		typed("DATE", "'2024-02-28'|'2024-02-29'|'1000-01-01'|'9999-12-31'|'2000-01-01'",
			"20240229|'2024-2-29'|'2000-01-01 10:00:00'|'0000-00-00'|'2023-02-30'|TIMESTAMP'2024-02-28 23:59:59.999'|'2024-02-28 23:59:59.999'").
			alteredTo("DATETIME", "CHAR(10)"),
		typed("DATETIME(2)", "'2024-01-01 00:00:00.25'|'2024-01-01 00:00:00'|'2023-12-31 23:59:59.99'",
			"'2024-01-01 00:00:00.254'|'2024-01-01'|NOW()|TIMESTAMP'2023-12-31 23:59:59.999'|MAKETIME(9,10,11)").alteredTo("DATETIME(6)", "TIMESTAMP(2)"),
		typed("TIMESTAMP(1)", "'2023-10-29 02:30:00'|'2023-10-29 01:30:00.5'|'2001-01-01 00:00:00'",
			"NOW(3)|'2001-01-01'|'2023-03-26 02:30:00'|'2023-10-29 01:30:00.46'").alteredTo("TIMESTAMP(6)", "DATETIME(1)"),
		typed("TIME(1)", "'00:00:00'|'-838:59:59'|'25:00:00.5'|'-00:00:00.1'", "'25:00:00.51'|'25:00:00.46'|0").alteredTo("TIME(4)", "TIME"),
		typed("YEAR", "1901|2024|2155|0|2000", "24|'0'|2023.5").alteredTo("SMALLINT", ""),
		typed("BIT(9)", "0|1|256|511", "b'1'").alteredTo("BIT(17)", "INT"),
		typed("ENUM('x','','2','y')", "'x'|''|'2'|'y'", "1|2|'X'|'none'").alteredTo("ENUM('x','','2','y','z')", "ENUM('y','x')"),
		typed("SET('p','q','r')", "''|'p'|'p,r'|'q'", "'r,p'|2").alteredTo("SET('p','q','r','s')", "VARCHAR(9)"),
		typed("DOUBLE", "0e0|1e-1|1.7976931348623157e308|-25e-1|-1.3518743217579176e-19", "'0.1'|1/4").alteredTo("", "FLOAT"),
		typed("FLOAT", "0e0|5e-1|16777216e0", "1.2345678|16777217|1e-40").alteredTo("DOUBLE", "DECIMAL(12,1)"),
		typed("FLOAT(10,2)", "0e0|5e-1|125e-2", "99999999.99|0.499|1.1"),
	}
	if mariaDB {
		types = append(types,
			typed("UUID", "'00000000-0000-0000-0000-000000000001'|'6ccd780c-baba-1026-9564-5b8c656024db'|'f81d4fae-7dec-41d0-a765-00a0c91e6bf6'",
				"'6CCD780CBABA102695645B8C656024DB'|UUID()"),
			typed("INET6", "'::1'|'::ffff:1.2.3.4'|'2001:db8::'", "'0::0001'"))
	}
	return types
}

// otherTypes returns the types that are drawn only for columns outside every index.
func otherTypes() []columnType {
	return []columnType{
		typed("TEXT", `''|'it''s'|'a\\b'|'NULL'|'3:-:'|'00501'`, "REPEAT('é',9000)").alteredTo("MEDIUMTEXT", "VARCHAR(3)"),
		typed("BLOB", "X''|X'00FF'|X'27225C'", "REPEAT(X'FE',20000)").alteredTo("MEDIUMBLOB", "TINYBLOB"),
		typed("JSON", `'null'|'{"a": [1, 2.50, "é"]}'|'""'|'1e300'`, "JSON_OBJECT('d',1.50,'t',DATE'2020-01-02')|JSON_ARRAY(TIME'100:00:00')|'[1.0,1e0]'"),
		typed("DECIMAL(65,30)", "0.000000000000000000000000000001|-12345678901234567890123456789012345.5", "1/3"),
		typed("GEOMETRY", "POINT(1,2)|LINESTRING(POINT(0,0),POINT(1e-9,3))", ""),
		typed("DOUBLE(9,3)", "1.125|-7.001", "1/3"),
	}
}

// autoType is that of an AUTO_INCREMENT column. All that it is given is small, or else just above the
// round's floor, so that the next floor brings both twins' counters into step again.
func autoType(sql string) columnType {
	return typed(sql, "1|2|3|4|5", "NULL|0|'3'|'0'|1+1|2.5|35e-1|4e-1|'4 or so'|TRUE|NULLIF(0e0,0)|TIME'00:00:03'|$FAR5|$FAR9")
}

// unlikeTypes returns pairs of a parent's and a child's type that differ, although InnoDB lets one refer to the other.
func unlikeTypes() [][2]columnType {
	return [][2]columnType{
		{typed("VARCHAR(6)", "'a'|'B'|'b '|'long'", "'A'"), typed("VARCHAR(2)", "'a'|'A'|'b'", "'long'")},
		{typed("VARCHAR(4)", "'a'|'b '|''", "'A'"), typed("CHAR(4)", "'a'|'b'|''", "'b '")},
		{typed("BINARY(2)", "X'6100'|X'6162'", "'a'"), typed("VARBINARY(3)", "X'6100'|X'6162'", "X'61'")},
		{typed("ENUM('packed','sent','lost')", "'packed'|'sent'|'lost'", "1"), typed("ENUM('P','S','L')", "'P'|'S'|'L'", "2")},
		{typed("TINYINT UNSIGNED", "1|2|3", "'2'"), typed("ENUM('3','1','x')", "'3'|'1'|'x'", "2")},
		{typed("DECIMAL(3,1)", "1.5|0.1|-2.3", "1.55"), typed("DECIMAL(4,2)", "1.05|0.01|-2.03", "1.06")},
		{typed("DECIMAL(4,2)", "1.00|0.10|2.00", "1"), typed("DECIMAL(4,2) UNSIGNED", "1.00|0.10|2.00", "1")},
	}
}

// computed is an expression of a column e, for an index or a generated column.
type computed struct {
	source     columnType
	expression string
	result     string // its type
	// sessionBound says that its value depends on the time zone or the SQL mode.
	sessionBound bool
}

func computations() []computed {
	stamps := typed("TIMESTAMP", "'2024-01-02 00:30:00'|'2024-01-02 23:30:00'|'2024-01-03 12:00:00'", "NOW()")
	dates := typed("VARCHAR(12)", "'2024-01-02'|'2024-1-2'|'2023-02-28'", "'2023-02-30'|'0000-00-00'|'soon'")
	words := typed("VARCHAR(6) COLLATE utf8mb4_bin", "'x'|'X'|'y'|'é'|'z'", "7|'too long a text'")
	numbers := typed("INT", "1|2|-2|4|5|7", "'3'|2.5")
	return []computed{
		{stamps, "DATE(e)", "DATE", true},
		{dates, "CAST(e AS DATE)", "DATE", true},
		{words, "LOWER(e)", "VARCHAR(6)", false},
		{words, "UPPER(e)", "VARCHAR(6)", false},
		{numbers, "ABS(e)", "BIGINT", false},
		{numbers, "IF(n>4,NULL,e)", "BIGINT", false},
	}
}

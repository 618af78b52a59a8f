package reads

import (
	"encoding/hex"
	"strconv"
	"strings"
)

// family groups the types that applications compare with each other.
type family int

const (
	exact family = iota
	approximate
	text
	binary
	calendar
	other
	document // is neither compared nor sorted
)

// columnType is a type with few values, so that rows meet often.
type columnType struct {
	sql    string
	family family
	values []string // that it stores
	probes []string // that it is only compared with
	// ties says that some of its values differ and yet compare equal, so a group may show either.
	ties bool
}

// typed takes its lists of literals with bars between them.
func typed(sql string, f family, values, probes string) columnType {
	split := func(list string) []string { return strings.FieldsFunc(list, func(r rune) bool { return r == '|' }) }
	return columnType{sql: sql, family: f, values: split(values), probes: split(probes)}
}

func (c columnType) withTies() columnType {
	c.ties = true
	return c
}

func smallNumbers() columnType {
	return typed("INT", exact, "1|2|3|4|5|0|-5|7", "'2'|2.5|3.0|99999999999")
}

// keyTypes returns the types that a key can have.
func keyTypes(mariaDB bool) []columnType {
	types := []columnType{
		smallNumbers(),
		typed("BIGINT", exact, "1|2|3|4|5|-9223372036854775807|9007199254740993", "'3'|9007199254740992"),
		typed("BIGINT UNSIGNED", exact, "0|1|2|3|9007199254740993|18446744073709551615", "-1|'1'"),
		typed("INT UNSIGNED", exact, "0|1|2|3|4|4294967295", "-1|1.5"),
		typed("TINYINT(1)", exact, "0|1|2|3|-128|127", "300|TRUE"),
		typed("MEDIUMINT UNSIGNED", exact, "0|1|2|3|16777215", "-1"),
		typed("DECIMAL(6,2)", exact, "1.00|1.49|1.50|-2.25|0.00|9999.99", "1|1.5|'1.5'|1.499"),
		typed("VARCHAR(8)", text, `'a'|'b'|'ab'|'ñu'|'😀'|''|'it''s'|'"?\\'`, "'A'|'AB'|'b '|'c'"),
		typed("VARCHAR(6)", text, "'a'|'A'|'b'|'b '|'é'|'e'|'ab'", "'B'|'É'").withTies(),
		typed("VARCHAR(4)", text, "'7'|'07'|'1'|'2'|'1.5'|'10'", "7|1.5"),
		typed("CHAR(5)", text, "'a'|'b'|'ab'|''|' c'|'中'", "'A'|'b '"),
		typed("CHAR(3) CHARACTER SET latin1", text, "'a'|'ü'|'b'|''|'€'|'?'", "'A'|'Ü'|'a '"),
		typed("VARCHAR(4) COLLATE utf8mb4_bin", text, "'a'|'A'|'b'|'ß'|'?'|'ab'", "'a '|'B'"),
		typed("VARCHAR(4) COLLATE utf8mb4_unicode_ci", text, "'ss'|'ß'|'a'|'Ä'|'b'|'a '", "'SS'").withTies(),
		typed("VARCHAR(4) CHARACTER SET utf8mb3", text, "'a'|'b'|'中'|'ab'|''", "'B'"),
		typed("VARCHAR(4) CHARACTER SET utf16", text, "'a'|'B'|'c'|'中'|'😀'", "'b'"),
		typed("VARCHAR(4) CHARACTER SET gbk", text, "'a'|'中'|'文'|'B'|''", "'A'"),
		typed("BINARY(2)", binary, "X'0000'|X'6100'|X'FF27'|X'5C00'|X'6162'", "X'61'|'ab'"),
		typed("VARBINARY(3)", binary, "X''|X'00'|X'20'|X'C328'|X'61'", "'a'|'A'"),
		typed("DATE", calendar, "'2024-02-28'|'2024-02-29'|'1000-01-01'|'9999-12-31'|'2001-01-01'", "'2024-2-29'|'2001-01-01 00:00:00'"),
		typed("DATETIME(2)", calendar, "'2024-02-29 00:00:00.25'|'2024-02-29 00:00:00'|'2023-12-31 23:59:59.99'|'2001-01-01 00:00:00'", "'2024-02-29'"),
		typed("TIMESTAMP(1)", calendar, "'2023-10-29 02:30:00'|'2023-10-29 01:30:00.5'|'2001-01-01 00:00:00'|'2038-01-01 00:00:00'", "'2001-01-01'"),
		typed("TIME(1)", other, "'00:00:00'|'-838:59:59'|'25:00:00.5'|'-00:00:00.1'|'09:00:00'", "'10:00:00'"),
		typed("YEAR", other, "1901|2024|2155|0|2000", "'2024'|2001"),
	}
	if mariaDB {
		types = append(types,
			typed("UUID", other, "'00000000-0000-0000-0000-000000000001'|'6ccd780c-baba-1026-9564-5b8c656024db'|'f81d4fae-7dec-41d0-a765-00a0c91e6bf6'", ""),
			typed("INET6", other, "'::1'|'::ffff:1.2.3.4'|'2001:db8::'|'::'", "'0::0001'"))
	}
	return types
}

// otherTypes returns the types that are drawn only for columns outside the key.
func otherTypes() []columnType {
	return []columnType{
		typed("DOUBLE", approximate, "0e0|1e-1|1.5e300|-25e-1|-1.3518743217579176e-19|1e0", "0.1|1"),
		typed("FLOAT", approximate, "0e0|5e-1|16777216e0|1.2345678e0|-3e20|1.1e0", "1|0.5"),
		typed("FLOAT(10,2)", approximate, "0e0|5e-1|125e-2|1.1e0", "1"),
		typed("DOUBLE(9,3)", approximate, "1.125|-7.001|2", "1"),
		typed("DECIMAL(65,30)", exact, "0.000000000000000000000000000001|-12345678901234567890123456789012.5|1", "0"),
		typed("DECIMAL(5,0) UNSIGNED", exact, "0|1|2|99999", "-1"),
		typed("SMALLINT(4) ZEROFILL", exact, "0|1|22|333", "'22'"),
		typed("BIT(1)", other, "0|1", "TRUE"),
		typed("BIT(9)", other, "0|1|97|256", "2"),
		typed("BIT(64)", other, "0|1|49|18446744073709551615", "2"),
		typed("ENUM('x','','b','Y')", other, "'x'|''|'b'|'Y'", "'y'|'none'|2"),
		typed("ENUM('é','a') CHARACTER SET latin1", other, "'é'|'a'", "'A'"),
		typed("SET('q','p','r')", other, "''|'p'|'p,r'|'q'", "'r,p'"),
		typed("DATETIME", calendar, "'2024-02-29 00:00:00'|'2001-01-01 12:00:00'|'1000-01-01 00:00:00'", "'2024-02-29'"),
		typed("TIMESTAMP(6)", calendar, "'2024-02-29 00:00:00'|'2001-01-01 12:00:00.000001'", "'2024-02-29'"),
		typed("TIME", other, "'00:00:00'|'-01:00:00'|'100:00:00'", "'10:00:00'"),
		typed("VARCHAR(700)", text, `'a'|'b\n\t\0'|'<&>'|REPEAT('é',700)`, "'A'"),
		typed("TEXT", text, `''|'a'|'a\\b'|'null'|'[1]'|'00501'`, "'A'"),
		typed("TINYTEXT CHARACTER SET latin1", text, "'a'|'ü'|''", "'A'"),
		typed("MEDIUMTEXT COLLATE utf8mb4_bin", text, "'a'|'A'|'true'|REPEAT('x',3000)", "'b'"),
		typed("BLOB", binary, "X''|X'00FF'|X'27225C'|X'61'", "'a'"),
		typed("TINYBLOB", binary, "X''|X'00FF'|X'61'", "'a'"),
		typed("JSON", document, `'null'|'{"a": [1, 2.50, "é"]}'|'""'|'1e300'|'{"a": 1.0}'|'[18446744073709551615]'`, ""),
	}
}

func (c columnType) isIndexable() bool {
	return c.family != document && !strings.Contains(c.sql, "TEXT") && !strings.Contains(c.sql, "BLOB") && c.sql != "VARCHAR(700)"
}

// argument returns what an application would pass in place of a literal, or nil if that is an expression.
func argument(literal string) any {
	if n, err := strconv.ParseInt(literal, 10, 64); err == nil {
		return n
	}
	if n, err := strconv.ParseUint(literal, 10, 64); err == nil {
		return n
	}
	if n, err := strconv.ParseFloat(literal, 64); err == nil {
		return n
	}
	if digits, ok := strings.CutPrefix(literal, "X'"); ok {
		bytes, _ := hex.DecodeString(strings.TrimSuffix(digits, "'"))
		return bytes
	}
	if literal[0] == '\'' {
		return strings.NewReplacer("''", "'", `\\`, `\`, `\n`, "\n", `\t`, "\t", `\0`, "\x00").Replace(literal[1 : len(literal)-1])
	}
	return nil
}

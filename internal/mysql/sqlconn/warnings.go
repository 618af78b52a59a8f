package sqlconn

import (
	"database/sql/driver"
	"fmt"
)

// ShowWarnings returns a query for the errors, warnings and notes of the statement before it.
func ShowWarnings() *Query {
	return &Query{SQL: []byte("SHOW WARNINGS"), Buffer: new(Buffer), Diagnoses: true}
}

// WarningCodes returns the codes that a query from ShowWarnings has read.
func WarningCodes(q *Query) (codes []string) {
	for row := make([]driver.Value, len(q.Buffer.Columns())); q.Buffer.Next(row) == nil; {
		codes = append(codes, fmt.Sprint(row[1]))
	}
	return codes
}

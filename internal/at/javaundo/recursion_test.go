package javaundo_test

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
)

var recursiveCount = regexp.MustCompile(`^(.*) WITH RECURSIVE s AS \(SELECT 1 n UNION ALL SELECT n \+ 1 FROM s WHERE n < (\d+)\) (.*) FROM s$`)

// withoutRecursion spells out the numbers that a recorded statement counts with a CTE, which MySQL 5.7 lacks.
func withoutRecursion(statements []string) []string {
	statements = slices.Clone(statements)
	for i, statement := range statements {
		match := recursiveCount.FindStringSubmatch(statement)
		if match == nil {
			continue
		}
		count, _ := strconv.Atoi(match[2]) // the pattern allows only digits
		numbers := "SELECT 1 n"
		for n := 2; n <= count; n++ {
			numbers += fmt.Sprint(" UNION ALL SELECT ", n)
		}
		statements[i] = fmt.Sprintf("%s %s FROM (%s) s", match[1], match[3], numbers)
	}
	return statements
}

// Package exactness holds the tests that compare the driver with the plain one on a twin database:
// equal results, equal committed data, and a rollback that restores every bit.
//
// TestStatements runs the cases in testdata/statements. TestSequences draws schemas, data and
// statements; its flags -sequences and -seed choose the length and the start of a run.
package exactness

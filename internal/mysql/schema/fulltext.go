package schema

import "slices"

// InnoDB keeps a transaction's changes to FULLTEXT indexes in a list, which it starts at the first of them.
// On MariaDB 10.11.19, ROLLBACK TO leaves that list alone if the savepoint is older than the list, and newer than
// some other write. A row that it brings back is then missing from the index, and deleting the row or changing its
// text again crashes the server. So the driver must not return to a savepoint of its own in that state.

// HasFragileFullText reports whether the table has a FULLTEXT index on a server that may have that fault.
func (t *Table) HasFragileFullText() bool { return t.mariaDB && len(t.searched) > 0 }

// Searched returns the columns of its FULLTEXT indexes.
func (t *Table) Searched() []*Column { return t.searched }

// MayChangeSearched reports whether an update of some columns may change what a FULLTEXT index holds.
func (t *Table) MayChangeSearched(assigned []*Column) bool {
	isGenerated := func(c *Column) bool { return c.Generated }
	indirect := len(t.Triggers) > 0 || slices.ContainsFunc(t.searched, isGenerated)
	return Overlap(assigned, t.searched) || indirect && len(assigned) > 0
}

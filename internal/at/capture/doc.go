// Package capture runs one write inside a local transaction, and finds out exactly what it changed.
//
// The server does not say which rows a statement touched, only how many. So there is one rule: lock and read the
// rows that the statement could touch, write, read the same places again, and hold the difference against the
// server's count. Two things could go wrong. A row is missed if it changed and was not read. A row is misnamed if
// it is taken for new and is not, so that a rollback would delete it. Each path below rules out both, or gives up.
// The statement is then rolled back and tried in a wider scope, at last the whole table, and otherwise refused.
//
// # UPDATE and DELETE
//
// If the predicate fixes a unique key, the rows with that key are read before and after, in the write's own round
// trip (modify.go). The write can reach no others. Any other statement first selects its rows (selection.go). It then
// runs unchanged, and a row that was missed shows in its count. If the count cannot tell, or disagrees, the write is
// confined to the keys that were selected, unless that could change its meaning (confine.go). Where it assigns to the
// key, the new keys are guessed and read beforehand too. A wrong guess shows: as many rows must appear as have vanished.
// Where LIMIT leaves the server a choice, every matching row is selected before the write is confined (choice.go).
//
// # INSERT
//
// A key is either proven or guessed (keys.go). It is proven if the column will store it unchanged, or if the server
// generates it and reports it. Every new row with a proven key is among the rows that are read afterwards, so if
// there are exactly as many of those as the server counted, they are the new ones, and nothing need be read
// beforehand. That spares the gap locks on which concurrent inserts would deadlock.
//
// A guess is never trusted. The rows that have guessed keys are read before the write as well as after, so an older
// row cannot pass for new, and a wrong guess leaves the difference short of the count.
//
// ON DUPLICATE KEY UPDATE makes the server log each row that it meets, as it meets it (upsert.go). None can be
// missed, whichever index it collided in, and the rest of the count is new rows, which are found as above.
// REPLACE reads all that could collide beforehand (replace.go).
//
// # Cascades
//
// The server does not count what foreign keys change. Children are looked up by their parents' values only where both
// sides are defined alike, so that SQL compares them as InnoDB does. Other child tables are read whole (cascade.go).
//
// # IGNORE
//
// A row may be skipped because of a duplicate, an absent parent or a child that is still undecided. So the skipped
// rows are worked out (proposals.go), and the statement waits for the locks on all that could have stopped them (ignore.go,
// children.go).
//
// # Other sessions, and triggers
//
// Without gap locks, another session's row can arrive between the two reads. A trigger can change a proven key. In
// both cases the rows that seem new are looked for from a second connection, which sees only what is committed
// (ownership.go). A row that this transaction has locked, and that is not committed, is its own.
//
// # The application's text
//
// A statement must mean what it means through the plain driver, so a write is edited in four ways only. A predicate is
// confined to the rows that it has selected. A computed key is evaluated once, where that keeps its type. A random key
// in the query of an INSERT is logged as it passes (source.go). An upsert gains assignments that write its log and
// leave their column as it is.
package capture

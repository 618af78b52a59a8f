// Package lineage ties a branch to the database in which it ran.
//
// A rollback that finds no undo row has nothing to undo only if it has looked in the right place.
// So each server that runs branches first leaves a mark: a row of undo_log, which travels with replication.
// A branch carries the mark, as its origin, to the coordinator and back to whoever gets its phase two.
//
// Having the mark does not make a server the successor of the one that left it, as a shard that was cloned
// from a dump has it too. What does is that an application saw its own address move from the one to the
// other. That application writes the new server into the mark as its heir, for all others to see.
package lineage

package protocol

// LocksOnly is the application data of an AT branch that holds locks for a later branch in another
// database. It has nothing to commit or undo, so our coordinator finishes it without asking anyone.
const LocksOnly = `{"locksOnly":true}`

// Package cluster replicates the coordinator with go.etcd.io/raft.
//
// Only the leader runs an engine. Each batch of the engine's journal becomes an entry of the Raft
// log, and counts as written once a majority has it on disk. Every node applies the committed
// batches to its own store, which is thus a single coordinator's store and serves as Raft's snapshot.
// A node that wins an election loads a new engine from it, and drops that engine when it loses the lead.
//
// Three rules keep a change of leader from losing or contradicting anything that a client was told:
//
//   - An engine starts only when all of the earlier terms' entries have been applied, and its batches
//     are proposed only within its own term (leadership.go).
//   - The engine holds back each reply until its batch is committed or, if there is none, until
//     a majority has vouched that this node still leads (engine.Quorum).
//   - A node's id lives in its data directory. A wiped node has forgotten its votes and entries, so
//     it comes back under a new id, and votes only when it has caught up (enrol.go, membership.go).
//
// One goroutine, the loop, owns the Raft state machine and writes the store (loop.go, replica.go).
// Others hand it functions to run, and read the view that it publishes (view.go). Nodes talk
// HTTP/1.1 on the port that serves clients (peers.go, streams.go).
package cluster

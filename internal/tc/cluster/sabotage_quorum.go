//go:build sabotage_quorum

package cluster

// answersBeforeQuorum lets a leader that is cut off go on granting locks and deciding.
// The build exists to show that the chaos test notices.
const answersBeforeQuorum = true

//go:build !sabotage_quorum

package cluster

// answersBeforeQuorum is the seam for the sabotage_quorum build.
const answersBeforeQuorum = false

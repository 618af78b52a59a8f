//go:build !sabotage_locks

package engine

// grantEveryLock is the seam for the sabotage_locks build.
const grantEveryLock = false

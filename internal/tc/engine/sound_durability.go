//go:build !sabotage_durability

package engine

import "time"

// mayWrite is the seam for the sabotage_durability build.
func mayWrite(time.Duration) bool { return true }

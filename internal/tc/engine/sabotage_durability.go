//go:build sabotage_durability

package engine

import "time"

// mayWrite holds writes back while their replies go out, so that a crash loses
// acknowledged state. The build exists to show that the chaos test notices.
func mayWrite(sinceLastWrite time.Duration) bool { return sinceLastWrite > 2*time.Second }

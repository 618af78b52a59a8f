package javaundo

import "time"

// AgreedClock returns the clock of a server whose default time zone is zone.
func AgreedClock(zone *time.Location) Clock { return Clock{Zone: zone, agreedFrom: time.Unix(0, 0)} }

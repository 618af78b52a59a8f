package tclink

import "time"

// Quick shortens the pauses that a test would otherwise sit through.
func Quick(c Config) Config {
	c.timing = defaultTiming()
	c.timing.heartbeat, c.timing.silence, c.timing.resolve = 50*time.Millisecond, time.Second, minResolve
	return c
}

// Links returns the number of links that are up, and how many of them use gRPC.
func (c *Client) Links() (all, grpc int) {
	for _, l := range *c.links.Load() {
		if all++; l.grpc {
			grpc++
		}
	}
	return all, grpc
}

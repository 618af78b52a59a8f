package tclink

import (
	"cmp"
	"time"
)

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

// WithElection sets how long requests wait for a cluster to have a leader.
func WithElection(c Config, d time.Duration) Config {
	c.timing = cmp.Or(c.timing, defaultTiming())
	c.timing.election = d
	return c
}

// WithoutTimeouts keeps a link, a handshake and a call waiting however long a node is silent.
func WithoutTimeouts(c Config) Config {
	c.timing = cmp.Or(c.timing, defaultTiming())
	c.timing.silence, c.timing.connect, c.timing.reply = time.Hour, time.Hour, time.Hour
	return c
}

// AgeStepQueues makes the queues of Saga steps old enough to be asked about, and returns their number.
func (c *Client) AgeStepQueues() int {
	c.steps.mu.Lock()
	defer c.steps.mu.Unlock()
	for _, q := range c.steps.byXID {
		q.created = q.created.Add(-staleQueueAge)
	}
	return len(c.steps.byXID)
}

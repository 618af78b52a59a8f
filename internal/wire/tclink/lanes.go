package tclink

import (
	"context"
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"
)

// Apache's server assumes that all connections of one application and host serve the same resources,
// and sends phase two down any of them, for ever the same. It also gives a TCC or XA branch to no other
// application than the one whose connection registered it. So there each resource has a lane: connections
// of its own, under an application name that depends on the resource alone.
type lane struct {
	owner *Client
	key   serviceKey
}

// Resolve gives a lane the addresses of its owner.
func (l *lane) Resolve(context.Context) ([]string, error) {
	l.owner.mu.Lock()
	defer l.owner.mu.Unlock()
	names := map[string]bool{}
	for _, n := range l.owner.nodes {
		names[n.name] = true
	}
	return slices.Collect(maps.Keys(names)), nil
}

// offer makes sure that l's node sends this client a resource's phase two. The caller holds mu.
func (c *Client) offer(l *link, key serviceKey) {
	switch {
	case l.extended:
		c.registerResource(l, key.resource)
	case c.lanes[key] != nil:
		c.lanes[key].hurry()
	case c.lanes != nil: // not closed
		config, own := c.config, &lane{c, key}
		digest := sha256.Sum256(fmt.Appendf(nil, "%d %s", key.branchType, key.resource))
		config.Resolver, config.Application = own, fmt.Sprintf("%s-%x", defaultApplication, digest[:8])
		c.lanes[key] = start(config, own)
	}
}

// registrar returns the client through which a branch of a resource must be registered.
func (c *Client) registrar(ctx context.Context, xid string, key serviceKey) (*Client, error) {
	l, err := c.await(ctx, xid, c.config.timing.grace)
	if err != nil || l.extended {
		return c, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if own := c.lanes[key]; own != nil {
		return own, nil
	}
	return c, nil
}

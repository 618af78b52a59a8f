package xa

import (
	"context"
	"fmt"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/seatamysql/seatamysql/internal/mysql/follow"
	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// host is what a resource keeps for each server that its address has led to.
type host struct {
	pin      *sqlconn.Pin
	origin   follow.Origin // of the branches that run here
	recovery *sqlconn.Pool[*sqlconn.Conn]
	objects  *lru.Cache[plan.Name, *object]
}

func (r *Resource) openHost(pin *sqlconn.Pin) (h *host, err error) {
	h = &host{pin: pin, origin: follow.Origin{Server: pin.Server.ID, Name: pin.Server.Name, Database: r.MySQL.DBName}}
	h.objects, err = lru.New[plan.Name, *object](maxReach)
	if err != nil {
		return nil, err
	}
	h.recovery, err = sqlconn.NewPool(r.MySQL, recoveryConns, func(c *sqlconn.Conn) *sqlconn.Conn { return c })
	if err != nil {
		return nil, err
	}
	h.recovery.Pin(pin)
	return h, nil
}

// Close closes the driver's own connections to the server.
func (h *host) Close() error { return h.recovery.Close() }

func (h *host) readOnly(ctx context.Context) (readOnly bool, err error) {
	err = h.recovery.Do(ctx, func(c *sqlconn.Conn) (err error) {
		readOnly, err = c.ReadOnly(ctx)
		return err
	})
	return readOnly, err
}

// checkWritable keeps phase two off a replica or a demoted primary. A privileged account could end
// a branch there, and it would stay prepared on the primary.
func (h *host) checkWritable(ctx context.Context) error {
	readOnly, err := h.readOnly(ctx)
	if readOnly {
		return fmt.Errorf("the server %s is read-only; phase two waits for a primary", h.pin.Server.Name)
	}
	return err
}

// has reports whether the server has a transaction i, in any state.
func (h *host) has(ctx context.Context, i id) (found bool, err error) {
	err = h.recovery.Do(ctx, func(c *sqlconn.Conn) (err error) {
		found, err = exists(ctx, c, i)
		return err
	})
	return found, err
}

package sqlconn

import (
	"context"
	"strconv"
	"time"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
)

// allowanceLife is how long a connection goes by what it has learnt of the server's prepared statements.
const allowanceLife = time.Minute

// allowance is how many statements a connection may keep prepared for the driver.
//
// All clients of a server share max_prepared_stmt_count, and one that finds it used up cannot run any statement
// with bound arguments. The driver keeps statements only to save round trips, so it stays within the lower half
// of that limit, and each connection takes no more than an equal share of what is free there.
type allowance struct {
	statements int
	expires    time.Time
}

func (a allowance) expired() bool { return time.Now().After(a.expires) }

// kept returns the number of statements that the connection keeps prepared for the driver.
func (c *Conn) kept() int { return c.prepared.Len() + len(c.named) }

// renewAllowance asks the server how many prepared statements it can spare. One that will not say spares none.
func (c *Conn) renewAllowance(ctx context.Context) error {
	figures := map[string]int{}
	note := func(row rowimage.Row) error {
		if n, err := strconv.Atoi(string(row[1])); err == nil {
			figures[string(row[0])] = n
		}
		return nil
	}
	err := c.send(ctx, []*Query{
		Select("SHOW GLOBAL STATUS WHERE Variable_name IN ('Prepared_stmt_count','Threads_connected')", note),
		Select("SELECT "+asText("'limit'", "@@max_prepared_stmt_count")+" LIMIT 1", note),
	})
	if err != nil && !IsError(err) {
		return err
	}
	c.allowance = allowance{expires: time.Now().Add(allowanceLife)}
	if connections := figures["Threads_connected"]; connections > 0 {
		free := figures["limit"]/2 - figures["Prepared_stmt_count"]
		c.allowance.statements = c.kept() + free/connections
	}
	return nil
}

// makeRoom reports whether one more statement may be kept, and closes the least recently used ones if that helps.
func (c *Conn) makeRoom() bool {
	for c.kept() >= c.allowance.statements && c.prepared.Len() > 0 {
		c.prepared.RemoveOldest()
	}
	return c.kept() < c.allowance.statements
}

// MayPrepareAs reports whether the caller may run "PREPARE name FROM ..." and keep the statement.
// The name must need no quotes. If the server runs out of prepared statements the connection
// deallocates the statement, and its next EXECUTE fails with ErrNoSuchPrepared.
func (c *Conn) MayPrepareAs(ctx context.Context, name string) (bool, error) {
	if c.named[name] {
		return true, nil
	}
	if c.allowance.expired() {
		if err := c.renewAllowance(ctx); err != nil {
			return false, err
		}
	}
	if !c.makeRoom() {
		return false, nil
	}
	c.named[name] = true
	return true, nil
}

// releaseKept gives all kept statements back to a server that has run out of them.
func (c *Conn) releaseKept(ctx context.Context) {
	c.allowance = allowance{expires: time.Now().Add(allowanceLife)}
	c.prepared.Purge()
	for name := range c.named {
		_, _ = c.ExecContext(ctx, "DEALLOCATE PREPARE "+name, nil) // It fails if the PREPARE did.
	}
	clear(c.named)
}

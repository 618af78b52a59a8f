// Command client is one contender of bench/compare. It reads a job from each line of JSON, and answers with a tally.
// It is also built against the first release, so it may use only what that exports.
package main

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"sync/atomic"

	"github.com/seatamysql/seatamysql/bench/internal/tpcc"
	"github.com/seatamysql/seatamysql/bench/internal/workload"
	_ "github.com/seatamysql/seatamysql/driver" // seata-mysql
	"github.com/seatamysql/seatamysql/tcclient"
	"github.com/seatamysql/seatamysql/tm"
)

type options struct {
	driver, style, coordinator, protocol string
	dsns                                 []string
}

func main() {
	var o options
	flag.StringVar(&o.driver, "driver", "seata-mysql", "its `name` in database/sql")
	flag.StringVar(&o.style, "style", "global", "global, tcc, local, floor or hand-xa")
	flag.StringVar(&o.coordinator, "coordinator", "", "its `address`, for the styles global and tcc")
	flag.StringVar(&o.protocol, "protocol", "auto", "the coordinator's")
	flag.Parse()
	o.dsns = flag.Args()
	if err := serve(context.Background(), o, os.Stdin, os.Stdout); err != nil {
		fmt.Fprintln(os.Stderr, "client:", err)
		os.Exit(1)
	}
}

func serve(ctx context.Context, o options, in io.Reader, out io.Writer) error {
	c, err := newContender(ctx, o)
	if err != nil {
		return err
	}
	jobs, tallies := json.NewDecoder(in), json.NewEncoder(out)
	for jobs.More() {
		var j workload.Job
		if err := jobs.Decode(&j); err != nil {
			return err
		}
		t, err := c.run(ctx, j)
		if err != nil {
			return err
		}
		if err := tallies.Encode(t); err != nil {
			return err
		}
	}
	return nil
}

// contender is one way to run transactions. What it opens lasts as long as the process.
type contender struct {
	dbs      databases
	branches transact
	// shop is nil if the contender cannot run TPC-C.
	shop func(context.Context, tpcc.Input) error
}

func newContender(ctx context.Context, o options) (c contender, err error) {
	if len(o.dsns) != len(c.dbs) {
		return c, errors.New("give the DSNs of two databases")
	}
	for i, dsn := range o.dsns {
		c.dbs[i], err = sql.Open(o.driver, dsn)
		if err != nil {
			return c, err
		}
	}
	shop := tpcc.Shop{Orders: c.dbs[workload.Left], Stock: c.dbs[workload.Right]}
	switch o.style {
	case "local":
		c.branches, c.shop = local(c.dbs, c.dbs.run), shop.Run
	case "floor":
		c.branches = local(c.dbs, floor(c.dbs, new(atomic.Int64)))
	case "hand-xa":
		c.branches = xaByHand(c.dbs, new(atomic.Int64))
	case "global":
		tc, err := tcclient.Dial(ctx, o.coordinator, tcclient.WithProtocol(o.protocol))
		if err != nil {
			return c, err
		}
		c.branches = global(tc, c.dbs.run)
		c.shop = func(ctx context.Context, in tpcc.Input) error {
			return tm.Run(ctx, tc, string(in.Kind), func(ctx context.Context) error { return shop.Run(ctx, in) })
		}
	case "tcc":
		tc, err := tcclient.Dial(ctx, o.coordinator, tcclient.WithProtocol(o.protocol))
		if err != nil {
			return c, err
		}
		// Names of its own keep phase two from going to another contender's process.
		actions, err := transferActions(tc, c.dbs, fmt.Sprint("-", os.Getpid()))
		if err != nil {
			return c, err
		}
		c.branches = global(tc, func(ctx context.Context, b workload.Branch, d workload.Draw) error {
			return actions[b.Database].Try(ctx, d)
		})
	default:
		return c, fmt.Errorf("there is no style %q", o.style)
	}
	return c, nil
}

package saga_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"

	"github.com/seatamysql/seatamysql/coordinator"
	"github.com/seatamysql/seatamysql/saga"
	"github.com/seatamysql/seatamysql/tcclient"
	"github.com/seatamysql/seatamysql/tm"
)

func Example() {
	check := func(err error) {
		if err != nil {
			log.Panic(err)
		}
	}
	// A real service would dial a coordinator that is running already.
	dir, err := os.MkdirTemp("", "seata")
	check(err)
	defer os.RemoveAll(dir)
	server, err := coordinator.Start(coordinator.Config{Dir: dir, Listen: "127.0.0.1:0"})
	check(err)
	defer server.Close()
	ctx := context.Background()
	tc, err := tcclient.Dial(ctx, server.Addr())
	check(err)
	defer tc.Close()

	reserve, err := saga.Register(tc, "reserve", saga.Steps[string]{
		Do: func(ctx context.Context, b saga.Branch, what string) error {
			fmt.Println("reserved a", what)
			return b.SetResult(ctx, what+"-17")
		},
		Undo: func(_ context.Context, b saga.Branch, _ string) error {
			var reference string
			found, err := b.Result(&reference)
			if found {
				fmt.Println("cancelled", reference)
			}
			return err
		},
	})
	check(err)
	defer reserve.Close()

	err = tm.Run(ctx, tc, "trip", func(ctx context.Context) error {
		for _, what := range []string{"flight", "room"} {
			if err := reserve.Do(ctx, what); err != nil {
				return err
			}
		}
		return errors.New("payment declined")
	})
	fmt.Println(err)
	// Output:
	// reserved a flight
	// reserved a room
	// cancelled room-17
	// cancelled flight-17
	// payment declined
}

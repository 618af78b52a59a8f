package saga_test

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"log"
	"os"

	_ "github.com/go-sql-driver/mysql"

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

// A step whose work is in your own database goes through Branch.Tx. Its Undo then needs no care for
// repeats, or for a Do that never ran.
func ExampleWithFence() {
	ctx := context.Background()
	db, err := sql.Open("mysql", "app@tcp(127.0.0.1:3306)/hotel")
	if err != nil {
		log.Fatal(err)
	}
	if err := saga.Migrate(ctx, db); err != nil {
		log.Fatal(err)
	}
	tc, err := tcclient.Dial(ctx, "127.0.0.1:8091", tcclient.WithApplication("hotel"))
	if err != nil {
		log.Fatal(err)
	}

	type Award struct{ Guest, Points int64 }
	award, err := saga.Register(tc, "award", saga.Steps[Award]{
		Do: func(ctx context.Context, b saga.Branch, a Award) error {
			_, err := b.Tx.ExecContext(ctx, "UPDATE guest SET points = points + ? WHERE id = ?", a.Points, a.Guest)
			return err
		},
		Undo: func(ctx context.Context, b saga.Branch, a Award) error {
			_, err := b.Tx.ExecContext(ctx, "UPDATE guest SET points = points - ? WHERE id = ?", a.Points, a.Guest)
			return err
		},
	}, saga.WithFence(db))
	if err != nil {
		log.Fatal(err)
	}
	defer award.Close()

	err = tm.Run(ctx, tc, "stay", func(ctx context.Context) error {
		return award.Do(ctx, Award{Guest: 7, Points: 50})
	})
	if err != nil {
		log.Print(err)
	}
}

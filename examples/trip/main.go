// Trip books a flight and a room as Saga steps, and pays with an AT write. One trip commits. The other
// cannot be paid for, and is compensated newest first. Run it with `make demo-trip`.
package main

import (
	"context"
	"database/sql"
	"errors"

	_ "github.com/seatamysql/seatamysql/driver"
	"github.com/seatamysql/seatamysql/examples/internal/stage"
	"github.com/seatamysql/seatamysql/saga"
	"github.com/seatamysql/seatamysql/tcclient"
	"github.com/seatamysql/seatamysql/tm"
	"github.com/seatamysql/seatamysql/undo"
)

const price = 300

var errNoMoney = errors.New("not enough money")

type trip struct {
	Traveller string `json:"traveller"`
	City      string `json:"city"`
}

// agency is the service that sells trips.
type agency struct {
	tc           *tcclient.Client
	flight, room *saga.Step[trip]
	accounts     *sql.DB
}

// sell is the global transaction. If any part fails, those before it are taken back.
func (a *agency) sell(ctx context.Context, t trip) error {
	return tm.Run(ctx, a.tc, "trip", func(ctx context.Context) error {
		if err := a.flight.Do(ctx, t); err != nil {
			return err
		}
		if err := a.room.Do(ctx, t); err != nil {
			return err
		}
		return a.pay(ctx, t)
	})
}

// pay is plain SQL, which AT mode undoes without any code of ours.
func (a *agency) pay(ctx context.Context, t trip) error {
	if _, err := a.accounts.ExecContext(ctx, "UPDATE account SET balance = balance - ? WHERE name = ?", price, t.Traveller); err != nil {
		return err
	}
	var balance int
	if err := a.accounts.QueryRowContext(ctx, "SELECT balance FROM account WHERE name = ?", t.Traveller).Scan(&balance); err != nil {
		return err
	}
	if balance < 0 {
		return errNoMoney
	}
	return nil
}

func main() { stage.Main(run) }

func run(ctx context.Context, s *stage.Stage) error {
	open := func(name string, setup ...string) (*sql.DB, error) {
		dsn, err := s.Database(ctx, name, setup...)
		if err != nil {
			return nil, err
		}
		return sql.Open("seata-mysql", dsn+"?seataTC="+s.Coordinator)
	}
	rooms, err := open("room", "CREATE TABLE room (id INT AUTO_INCREMENT PRIMARY KEY, guest TEXT, city TEXT, status TEXT)")
	if err != nil {
		return err
	}
	defer rooms.Close()
	var a agency
	a.accounts, err = open("account", "CREATE TABLE account (name VARCHAR(20) PRIMARY KEY, balance INT)",
		"INSERT INTO account VALUES ('ann', 500), ('bob', 100)")
	if err != nil {
		return err
	}
	defer a.accounts.Close()
	if err := errors.Join(saga.Migrate(ctx, rooms), undo.Migrate(ctx, a.accounts)); err != nil {
		return err
	}
	a.tc, err = tcclient.Dial(ctx, s.Coordinator, tcclient.WithApplication("agency"))
	if err != nil {
		return err
	}
	defer a.tc.Close()
	a.flight, err = saga.Register(a.tc, "flight", flightSteps(newAirline(s)))
	if err != nil {
		return err
	}
	defer a.flight.Close()
	a.room, err = saga.Register(a.tc, "room", roomSteps(s), saga.WithFence(rooms))
	if err != nil {
		return err
	}
	defer a.room.Close()

	for _, t := range []trip{{"ann", "Lisbon"}, {"bob", "Kyoto"}} {
		s.Printf("== A trip to %s for %s, at %d ==\n", t.City, t.Traveller, price)
		outcome := "Committed:"
		if err := a.sell(ctx, t); errors.Is(err, errNoMoney) && !errors.Is(err, tm.ErrRollbackFailed) {
			outcome = "Rolled back (" + err.Error() + "):"
		} else if err != nil {
			return err
		}
		if err := s.Show(ctx, outcome, "room", "account"); err != nil {
			return err
		}
	}
	return nil
}

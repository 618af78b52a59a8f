// Services runs the shop as three processes, each with a database of its own. The orders
// service begins the transaction, and calls stock over HTTP and account over gRPC. Run
// it with `make demo-services`.
package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"strings"

	"github.com/seatamysql/seatamysql/examples/internal/shop"
	"github.com/seatamysql/seatamysql/examples/internal/stage"
)

// The variables that tell a copy of this program to be one service.
const (
	serviceVariable = "SHOP_SERVICE"
	dsnVariable     = "SHOP_DSN"
)

func main() {
	name := os.Getenv(serviceVariable)
	if name == "" {
		stage.Main(run)
	} else if err := serve(name); err != nil {
		fmt.Fprintln(os.Stderr, name+":", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, s *stage.Stage) (err error) {
	env := append(os.Environ(), "SEATA_TC="+s.Coordinator)
	var last service
	for _, name := range []string{"stock", "account", "orders"} {
		var dsn string
		dsn, err = s.Database(ctx, name, shop.Setup(name)...)
		if err != nil {
			return err
		}
		last, err = launch(append(env, serviceVariable+"="+name, dsnVariable+"="+dsn))
		if err != nil {
			return fmt.Errorf("start %s: %w", name, err)
		}
		defer func(started service) { err = errors.Join(err, started.stop()) }(last)
		env = append(env, addrVariable(name)+"="+last.addr)
	}
	s.Printf("Three processes run: orders calls stock over HTTP and account over gRPC.\n")
	if err := s.Show(ctx, "Before:", shop.Tables()...); err != nil {
		return err
	}
	for _, count := range []int{2, 3} {
		s.Printf("\n== Buy %d teapots for %d ==\n", count, count*shop.Price)
		outcome := "Committed:"
		if err := post(ctx, http.DefaultClient, last.addr, shop.Teapots(count)); errors.Is(err, errDeclined) {
			outcome = "Rolled back (" + err.Error() + "):"
		} else if err != nil {
			return err
		}
		if err := s.Show(ctx, outcome, shop.Tables()...); err != nil {
			return err
		}
	}
	return nil
}

func addrVariable(name string) string { return "SHOP_" + strings.ToUpper(name) }

// service is a running process. It ends when its standard input closes, so it cannot outlive this one.
type service struct {
	cmd   *exec.Cmd
	stdin io.Closer
	addr  string
}

func launch(env []string) (s service, err error) {
	program, err := os.Executable()
	if err != nil {
		return s, err
	}
	s.cmd = exec.Command(program)
	s.cmd.Env, s.cmd.Stderr = env, os.Stderr
	s.stdin, err = s.cmd.StdinPipe()
	if err != nil {
		return s, err
	}
	stdout, err := s.cmd.StdoutPipe()
	if err != nil {
		return s, err
	}
	if err := s.cmd.Start(); err != nil {
		return s, err
	}
	line, err := bufio.NewReader(stdout).ReadString('\n')
	if err != nil {
		return s, errors.Join(err, s.stop())
	}
	s.addr = strings.TrimSpace(line)
	return s, nil
}

func (s service) stop() error { return errors.Join(s.stdin.Close(), s.cmd.Wait()) }

// Command withmysql runs a command beside a throwaway database server. scripts/with-mysql is
// its front.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"syscall"
	"time"

	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
)

func main() {
	var options mysqltest.Options
	flag.IntVar(&options.Port, "port", 0, "loopback port (default: a free one)")
	flag.BoolVar(&options.Durable, "durable", false, "sync every commit")
	flag.Parse()
	if flag.NArg() == 0 {
		fmt.Fprintln(os.Stderr, "usage: with-mysql [--mysql8] [--port N] [--durable] COMMAND...")
		os.Exit(2)
	}
	err := run(options, flag.Args())
	if exit, ok := errors.AsType[*exec.ExitError](err); ok && exit.ExitCode() > 0 && exit == err { //nolint:errorlint // only the command's own failure
		os.Exit(exit.ExitCode())
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "with-mysql:", err)
		os.Exit(1)
	}
}

func run(options mysqltest.Options, command []string) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	server, err := mysqltest.StartServer(ctx, options)
	if err != nil {
		return err
	}
	defer server.Close()

	cmd := exec.CommandContext(ctx, command[0], command[1:]...)
	cmd.Env = append(os.Environ(), mysqltest.ServerVariable+"="+server.DSN())
	cmd.Stdin, cmd.Stdout, cmd.Stderr = os.Stdin, os.Stdout, os.Stderr
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) }
	cmd.WaitDelay = 10 * time.Second
	return cmd.Run()
}

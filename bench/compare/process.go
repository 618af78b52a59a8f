package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"

	"github.com/seatamysql/seatamysql/bench/internal/workload"
	"github.com/seatamysql/seatamysql/internal/testkit/child"
)

// runner runs jobs.
type runner interface {
	run(ctx context.Context, j workload.Job) (workload.Tally, error)
}

// clientProcess is bench/client or Bench.java. It reads a job from a line of JSON, and answers with a tally.
type clientProcess struct {
	*child.Process
	jobs, tallies *os.File
}

func startClient(dir, program string, arguments []string) (*clientProcess, error) {
	stdin, jobs, inErr := os.Pipe()
	tallies, stdout, outErr := os.Pipe()
	if err := errors.Join(inErr, outErr); err != nil {
		return nil, err
	}
	defer stdin.Close()
	defer stdout.Close()
	cmd := exec.Command(program, arguments...)
	cmd.Dir, cmd.Stdin, cmd.Stdout = dir, stdin, stdout
	process, err := child.Start(cmd, filepath.Join(dir, "log"))
	return &clientProcess{process, jobs, tallies}, err
}

func (c *clientProcess) run(ctx context.Context, j workload.Job) (t workload.Tally, err error) {
	defer context.AfterFunc(ctx, c.Kill)()
	if err = json.NewEncoder(c.jobs).Encode(j); err == nil {
		err = json.NewDecoder(c.tallies).Decode(&t)
	}
	if err != nil {
		return t, fmt.Errorf("the client ended: %w; its log ends:\n%s", errors.Join(ctx.Err(), err), c.LogTail())
	}
	return t, nil
}

func (c *clientProcess) Close() error {
	c.Kill()
	return errors.Join(c.jobs.Close(), c.tallies.Close())
}

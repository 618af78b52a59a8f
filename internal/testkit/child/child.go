// Package child runs the servers that tests start, so that none outlives its owner.
package child

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"runtime"
	"strconv"
	"time"
)

// Process is a running program whose output goes to a log file.
type Process struct {
	cmd    *exec.Cmd
	log    string
	exited chan struct{}
	err    error // set before exited is closed
}

// Start runs cmd, appending to the file at log whichever of its outputs is not redirected.
// On Linux the program is killed when this process dies, however that happens.
func Start(cmd *exec.Cmd, log string) (*Process, error) {
	out, err := os.OpenFile(log, os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	if err != nil {
		return nil, err
	}
	defer out.Close()
	if cmd.Stdout == nil {
		cmd.Stdout = out
	}
	if cmd.Stderr == nil {
		cmd.Stderr = out
	}
	tie(cmd)
	p := &Process{cmd: cmd, log: log, exited: make(chan struct{})}
	started := make(chan error)
	go func() {
		// The kernel ties the child to the thread that started it, so that thread must stay.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		err := cmd.Start()
		started <- err
		if err == nil {
			p.err = cmd.Wait()
			close(p.exited)
		}
	}()
	if err := <-started; err != nil {
		return nil, err
	}
	return p, nil
}

// PID returns the process id.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Kill ends the program and its children as kill -9 does, and waits. It is safe to repeat.
func (p *Process) Kill() {
	select {
	case <-p.exited:
	default:
		kill(p.cmd.Process)
		<-p.exited
	}
}

// Wait waits for the program to end by itself, and kills it if ctx ends first.
func (p *Process) Wait(ctx context.Context) error {
	select {
	case <-ctx.Done():
		p.Kill()
		return ctx.Err()
	case <-p.exited:
		if p.err != nil {
			return p.failure(p.err)
		}
		return nil
	}
}

// ErrExited matches the error of a program that ended before it was ready.
var ErrExited = errors.New("ended before it was ready")

// Await calls ready until it returns nil. If ctx ends first, it kills the program.
func (p *Process) Await(ctx context.Context, ready func() error) error {
	for {
		err := ready()
		if err == nil {
			return nil
		}
		select {
		case <-p.exited:
			return p.failure(ErrExited)
		case <-ctx.Done():
			p.Kill()
			return p.failure(errors.Join(ctx.Err(), err))
		case <-time.After(25 * time.Millisecond):
		}
	}
}

func (p *Process) failure(err error) error {
	return fmt.Errorf("%s: %w; its log ends:\n%s", p.cmd.Path, err, p.LogTail())
}

// LogTail returns the last few kilobytes of the log.
func (p *Process) LogTail() string {
	text, err := os.ReadFile(p.log)
	if err != nil {
		return err.Error()
	}
	return string(text[max(0, len(text)-6000):])
}

// FreePort returns an unused loopback port. It lies below the range that the kernel gives to
// outgoing connections, so that none of those takes it while its server is down.
func FreePort() (int, error) {
	var err error
	for range 100 {
		port := 12000 + rand.IntN(20000)
		var l net.Listener
		l, err = net.Listen("tcp", Loopback(port))
		if err == nil {
			return port, l.Close()
		}
	}
	return 0, fmt.Errorf("no free loopback port: %w", err)
}

// Loopback returns the address of port on 127.0.0.1.
func Loopback(port int) string { return "127.0.0.1:" + strconv.Itoa(port) }

package main

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"slices"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/seatamysql/seatamysql/internal/testkit/child"
)

// process is one of our own programs, which must end only when it is killed.
type process struct {
	addr, log string
	args, env []string
	record    *record

	running *child.Process
	killed  *atomic.Bool
}

func (p *process) Kill() {
	if p.running != nil {
		p.killed.Store(true)
		p.running.Kill()
	}
}

// Restart starts the program, and waits until it listens.
func (p *process) Restart(ctx context.Context) error {
	cmd := exec.Command(p.args[0], p.args[1:]...)
	cmd.Env = append(os.Environ(), p.env...)
	running, err := child.Start(cmd, p.log)
	if err != nil {
		return err
	}
	killed := new(atomic.Bool)
	p.running, p.killed = running, killed
	go func() {
		if err := running.Wait(context.WithoutCancel(ctx)); !killed.Load() {
			p.record.violate(violation{"a process ended by itself", fmt.Sprint(p.log, ": ", err)})
		}
	}()
	ready, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	return running.Await(ready, func() error {
		conn, err := net.Dial("tcp", p.addr)
		if err != nil {
			return err
		}
		return conn.Close()
	})
}

// signal sends the running program a signal that does not end it.
func (p *process) signal(s syscall.Signal) error { return syscall.Kill(p.running.PID(), s) }

func (w *world) freeAddr() (string, error) {
	for {
		port, err := child.FreePort()
		if addr := child.Loopback(port); err != nil || !slices.Contains(w.addrs, addr) {
			w.addrs = append(w.addrs, addr)
			return addr, err
		}
	}
}

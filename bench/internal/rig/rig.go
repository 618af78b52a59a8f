// Package rig builds the programs of a benchmark, runs seata-tc as its own process, and reads from Linux what processes cost.
package rig

import (
	"context"
	"fmt"
	"log"
	"net"
	"os"
	"os/exec"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/seatamysql/seatamysql/internal/testkit/child"
)

// Coordinator is a running seata-tc.
type Coordinator struct {
	*child.Process
	Addr    string
	dir     string
	command []string
	admin   string // of a cluster's node
}

// Start returns once a coordinator has restored its state from dir and listens. Its log is beside dir.
func Start(ctx context.Context, binary, dir string) (*Coordinator, error) {
	port, err := child.FreePort()
	if err != nil {
		return nil, err
	}
	c := newCoordinator(binary, child.Loopback(port), dir)
	return c, c.Restart(ctx)
}

func newCoordinator(binary, addr, dir string) *Coordinator {
	return &Coordinator{Addr: addr, dir: dir, command: []string{binary, "serve", "--listen", addr, "--data", dir}}
}

// Restart starts a coordinator that is not running, and returns once it listens.
func (c *Coordinator) Restart(ctx context.Context) error {
	process, err := child.Start(exec.Command(c.command[0], c.command[1:]...), c.dir+".log")
	if err != nil {
		return err
	}
	c.Process = process
	return c.Await(ctx, func() error {
		conn, err := net.Dial("tcp", c.Addr)
		if err != nil {
			return err
		}
		return conn.Close()
	})
}

// Wipe kills the coordinator, and deletes its data directory.
func (c *Coordinator) Wipe() error {
	c.Kill()
	return os.RemoveAll(c.dir)
}

// InMemory reports whether a sync in dir reaches no disk.
func InMemory(dir string) bool {
	var system unix.Statfs_t
	return unix.Statfs(dir, &system) == nil && system.Type == unix.TMPFS_MAGIC
}

// WarnIfInMemory logs a warning if dir is.
func WarnIfInMemory(dir string) {
	if InMemory(dir) {
		log.Printf("%s is in memory, so these figures leave out the cost of syncing", dir)
	}
}

// DiskMB returns the size of the data directory.
func (c *Coordinator) DiskMB() (float64, error) {
	entries, err := os.ReadDir(c.dir)
	var total int64
	for _, entry := range entries {
		if info, err := entry.Info(); err == nil { // a compaction may have just removed it
			total += info.Size()
		}
	}
	return float64(total) / 1e6, err
}

// CPU returns the processor time that processes have used, or zero where the system does not tell.
func CPU(pids ...int) (total time.Duration) {
	const schedulerClock = 2 // as in clock_getcpuclockid(3)
	for _, pid := range pids {
		var used unix.Timespec
		if unix.ClockGettime(int32(^pid<<3|schedulerClock), &used) == nil {
			total += time.Duration(used.Nano())
		}
	}
	return total
}

// WatchSteal returns a function for the share of all processor time since this call that a hypervisor gave to others.
func WatchSteal() func() float64 {
	read := func() (stolen, total float64) {
		stat, _ := os.ReadFile("/proc/stat") // without it, nothing is known to be stolen
		var name string
		var t [8]float64
		_, _ = fmt.Sscan(string(stat), &name, &t[0], &t[1], &t[2], &t[3], &t[4], &t[5], &t[6], &t[7])
		for _, ticks := range t {
			total += ticks
		}
		return t[7], total
	}
	stolenBefore, totalBefore := read()
	return func() float64 {
		stolen, total := read()
		return (stolen - stolenBefore) / max(total-totalBefore, 1)
	}
}

// Memory returns a process's resident megabytes, now and at their peak.
func Memory(pid int) (now, peak float64, err error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	for line := range strings.Lines(string(status)) {
		var name string
		var kibibytes float64
		if _, err := fmt.Sscan(line, &name, &kibibytes); err == nil && name == "VmRSS:" {
			now = kibibytes * 1024 / 1e6
		} else if err == nil && name == "VmHWM:" {
			peak = kibibytes * 1024 / 1e6
		}
	}
	return now, peak, err
}

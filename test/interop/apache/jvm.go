// Package apache runs the real Apache Seata on loopback, for tests and benchmarks: its server,
// and a small service on its Java client. It needs a JDK and Maven, and builds on first use.
package apache

import (
	"context"
	"crypto/sha256"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/seatamysql/seatamysql/internal/testkit/child"
)

//go:embed java
var sources embed.FS

// JVM shapes a Java process.
type JVM struct {
	// FullSpeed turns on the optimizing compiler and the default collector, which a benchmark
	// needs. Without it the process starts sooner.
	FullSpeed bool
	// Properties are system properties, as "name=value". They win over this package's own.
	Properties []string
}

// program is a Java main class that listens on a loopback port and lives in a temporary folder.
type program struct {
	addr    string
	dir     string
	args    []string
	process *child.Process
}

func newProgram(ctx context.Context, module string, jvm JVM, addr string, properties []string, main ...string) (*program, error) {
	classpath, err := build(ctx, module)
	if err != nil {
		return nil, err
	}
	p := &program{addr: addr, args: []string{"-Xmx2g", "-XX:-UsePerfData", "-cp", classpath}}
	if !jvm.FullSpeed {
		p.args = append(p.args, "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC")
	}
	p.dir, err = os.MkdirTemp("", "seata-"+module+"-")
	if err != nil {
		return nil, err
	}
	common := []string{"java.net.preferIPv4Stack=true", "user.timezone=UTC", "file.encoding=UTF-8", "user.home=" + p.dir, "java.io.tmpdir=" + p.dir}
	for _, property := range slices.Concat(common, properties, jvm.Properties) {
		p.args = append(p.args, "-D"+property)
	}
	p.args = append(p.args, main...)
	if err := p.Restart(ctx); err != nil {
		_ = p.Close()
		return nil, err
	}
	return p, nil
}

// Addr returns the host:port that it listens on, which a restart keeps.
func (p *program) Addr() string { return p.addr }

// PID returns the id of the current process.
func (p *program) PID() int { return p.process.PID() }

// LogTail returns the end of its output.
func (p *program) LogTail() string { return p.process.LogTail() }

// Kill ends it as kill -9 does, and keeps its files.
func (p *program) Kill() {
	if p.process != nil {
		p.process.Kill()
	}
}

// Restart kills it if it runs, starts it again, and waits until it listens.
func (p *program) Restart(ctx context.Context) error {
	p.Kill()
	cmd := exec.Command("java", p.args...)
	cmd.Dir = p.dir
	process, err := child.Start(cmd, filepath.Join(p.dir, "log"))
	if err != nil {
		return fmt.Errorf("apache: a JDK of version 17 or later is needed: %w", err)
	}
	p.process = process
	ctx, cancel := context.WithTimeout(ctx, 5*time.Minute)
	defer cancel()
	return process.Await(ctx, func() error {
		conn, err := net.Dial("tcp", p.addr)
		if err != nil {
			return err
		}
		return conn.Close()
	})
}

// Close kills it and deletes its files.
func (p *program) Close() error {
	p.Kill()
	return os.RemoveAll(p.dir)
}

// build returns the class path of a Maven module, compiling it into the user's cache if need be.
func build(ctx context.Context, module string) (string, error) {
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	cache = filepath.Join(cache, "seatamysql")
	home := filepath.Join(cache, module+"-"+digest(module))
	if classpath, ok := readClasspath(home); ok {
		return classpath, nil
	}
	unlock, err := lockFolder(cache) // Maven does not guard its repository against a second run
	if err != nil {
		return "", err
	}
	defer unlock()
	if classpath, ok := readClasspath(home); ok {
		return classpath, nil
	}
	if err := os.RemoveAll(home); err != nil { // it is there if Maven's repository has lost a jar
		return "", err
	}
	work, err := os.MkdirTemp(cache, "build-")
	if err != nil {
		return "", err
	}
	defer os.RemoveAll(work)
	if err := os.CopyFS(work, sources); err != nil {
		return "", err
	}
	project := filepath.Join(work, "java", module)
	if out, err := exec.CommandContext(ctx, "mvn", "-B", "-q", "-f", project, "compile").CombinedOutput(); err != nil {
		return "", fmt.Errorf("apache: building the %s with Maven: %w\n%s", module, err, out)
	}
	if err := os.Rename(filepath.Join(project, "target"), home); err != nil {
		return "", err
	}
	if classpath, ok := readClasspath(home); ok {
		return classpath, nil
	}
	return "", fmt.Errorf("apache: no usable build in %s", home)
}

// lockFolder creates a folder and waits until no other process or goroutine holds it.
func lockFolder(path string) (unlock func(), err error) {
	if err := os.MkdirAll(path, 0o750); err != nil {
		return nil, err
	}
	folder, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	if err := syscall.Flock(int(folder.Fd()), syscall.LOCK_EX); err != nil {
		return nil, errors.Join(err, folder.Close())
	}
	return func() { _ = folder.Close() }, nil
}

func readClasspath(home string) (string, bool) {
	jars, err := os.ReadFile(filepath.Join(home, "classpath"))
	entries := append([]string{filepath.Join(home, "classes")}, filepath.SplitList(string(jars))...)
	missing := slices.ContainsFunc(entries, func(path string) bool {
		_, err := os.Stat(path)
		return err != nil
	})
	return strings.Join(entries, string(filepath.ListSeparator)), err == nil && !missing
}

// digest names the content of a module and of its parent.
func digest(module string) string {
	hash := sha256.New()
	for _, root := range []string{"java/pom.xml", "java/" + module} {
		_ = fs.WalkDir(sources, root, func(path string, _ fs.DirEntry, _ error) error {
			content, _ := sources.ReadFile(path) // a folder has none
			_, err := fmt.Fprintf(hash, "%s %q\n", path, content)
			return err
		})
	}
	return fmt.Sprintf("%.6x", hash.Sum(nil))
}

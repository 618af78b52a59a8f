package main

import (
	"context"
	_ "embed"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"

	"github.com/seatamysql/seatamysql/internal/testkit/child"
	"github.com/seatamysql/seatamysql/test/interop/apache"
)

//go:embed java/Bench.java
var javaSource []byte

// javaClient is Bench.java's process. It reads a job from a line of JSON, and answers with a tally.
type javaClient struct {
	*child.Process
	jobs, tallies *os.File
}

func startJava(ctx context.Context, parent, coordinator string, dsns [2]string, properties []string) (*javaClient, error) {
	classpath, err := apache.ClientClasspath(ctx)
	if err != nil {
		return nil, err
	}
	dir, err := os.MkdirTemp(parent, "java")
	if err != nil {
		return nil, err
	}
	if err := os.WriteFile(filepath.Join(dir, "Bench.java"), javaSource, 0o600); err != nil {
		return nil, err
	}
	cmd := exec.Command("java", "-Xmx2g", "-XX:-UsePerfData", "-cp", classpath)
	for _, property := range append([]string{
		"java.net.preferIPv4Stack=true", "user.timezone=UTC", "org.slf4j.simpleLogger.defaultLogLevel=error",
		"service.vgroupMapping.default_tx_group=default", "service.default.grouplist=" + coordinator,
	}, properties...) {
		cmd.Args = append(cmd.Args, "-D"+property)
	}
	cmd.Dir, cmd.Args = dir, append(cmd.Args, "Bench.java")
	for _, dsn := range dsns {
		url, err := apache.JDBCURL(dsn)
		if err != nil {
			return nil, err
		}
		cmd.Args = append(cmd.Args, url+"&useLocalSessionState=true&cachePrepStmts=true")
	}
	stdin, jobs, inErr := os.Pipe()
	tallies, stdout, outErr := os.Pipe()
	if err := errors.Join(inErr, outErr); err != nil {
		return nil, err
	}
	defer stdin.Close()
	defer stdout.Close()
	cmd.Stdin, cmd.Stdout = stdin, stdout
	process, err := child.Start(cmd, filepath.Join(dir, "log"))
	return &javaClient{process, jobs, tallies}, err
}

func (c *javaClient) run(ctx context.Context, j job) (t tally, err error) {
	defer context.AfterFunc(ctx, c.Kill)()
	if err = json.NewEncoder(c.jobs).Encode(j); err == nil {
		err = json.NewDecoder(c.tallies).Decode(&t)
	}
	if err != nil {
		return t, fmt.Errorf("the Java client: %w; its log ends:\n%s", err, c.LogTail())
	}
	return t, nil
}

func (c *javaClient) Close() error {
	c.Kill()
	return errors.Join(c.jobs.Close(), c.tallies.Close())
}

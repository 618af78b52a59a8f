package main

import (
	"context"
	"embed"
	"fmt"
	"os"
	"os/exec"

	"github.com/seatamysql/seatamysql/test/interop/apache"
)

//go:embed java/*.java
var javaSources embed.FS

// startJava compiles the Java client in dir, and starts it.
func startJava(ctx context.Context, dir, coordinator string, dsns [2]string, properties []string) (*clientProcess, error) {
	classpath, err := apache.ClientClasspath(ctx)
	if err != nil {
		return nil, err
	}
	if err := os.CopyFS(dir, javaSources); err != nil {
		return nil, err
	}
	compile := exec.CommandContext(ctx, "javac", "-proc:none", "-cp", classpath, "-d", ".", "java/Bench.java", "java/Tpcc.java")
	compile.Dir = dir
	if output, err := compile.CombinedOutput(); err != nil {
		return nil, fmt.Errorf("javac: %w\n%s", err, output)
	}
	arguments := []string{"-Xmx2g", "-XX:-UsePerfData", "-cp", classpath + ":."}
	for _, property := range append([]string{
		"java.net.preferIPv4Stack=true", "user.timezone=UTC", "org.slf4j.simpleLogger.defaultLogLevel=error",
		"service.vgroupMapping.default_tx_group=default", "service.default.grouplist=" + coordinator,
	}, properties...) {
		arguments = append(arguments, "-D"+property)
	}
	arguments = append(arguments, "Bench")
	for _, dsn := range dsns {
		url, err := apache.JDBCURL(dsn)
		if err != nil {
			return nil, err
		}
		arguments = append(arguments, url+"&useLocalSessionState=true&cachePrepStmts=true")
	}
	return startClient(dir, "java", arguments)
}

// Command apache-seata runs a throwaway Apache Seata server on loopback until it is interrupted.
// It prints the server's address when that is ready.
package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/seatamysql/seatamysql/test/interop/apache"
)

func main() {
	var options apache.ServerOptions
	flag.StringVar(&options.Store, "store", "", "DSN of a database for the db store (default: the file store)")
	flag.IntVar(&options.Node, "node", 0, "node id, different for each server of a cluster")
	flag.IntVar(&options.Port, "port", 0, "loopback port (default: a free one)")
	flag.BoolVar(&options.FullSpeed, "full-speed", false, "start later and run faster, for benchmarks")
	flag.Func("D", "a Java system property, name=value (may be repeated)", func(property string) error {
		options.Properties = append(options.Properties, property)
		return nil
	})
	flag.Parse()
	if err := run(options); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(options apache.ServerOptions) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	server, err := apache.StartServer(ctx, options)
	if err != nil {
		return err
	}
	fmt.Println(server.Addr())
	<-ctx.Done()
	return server.Close()
}

package coordinator_test

import (
	"context"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"

	"github.com/seatamysql/seatamysql/coordinator"
	"github.com/seatamysql/seatamysql/tcclient"
	"github.com/seatamysql/seatamysql/tm"
)

// Three nodes go on when any one is lost. Each would run on a machine of its own.
func ExampleStart_cluster() {
	dir, err := os.MkdirTemp("", "cluster") // a real program keeps its directory
	if err != nil {
		panic(err)
	}
	defer os.RemoveAll(dir)

	peers := freeAddresses(3) // such as 10.0.0.1:8091, 10.0.0.2:8091 and 10.0.0.3:8091
	var nodes []*coordinator.Coordinator
	for i, addr := range peers {
		node, err := coordinator.Start(coordinator.Config{Dir: filepath.Join(dir, fmt.Sprint(i)), Listen: addr, Peers: strings.Join(peers, ",")})
		if err != nil {
			panic(err)
		}
		defer node.Close()
		nodes = append(nodes, node)
	}

	ctx := context.Background()
	tc, err := tcclient.Dial(ctx, strings.Join(peers, ","))
	if err != nil {
		panic(err)
	}
	defer tc.Close()
	work := func(context.Context) error { return nil }
	fmt.Println("with three nodes:", tm.Run(ctx, tc, "hello", work))
	if err := nodes[2].Close(); err != nil {
		panic(err)
	}
	fmt.Println("with two nodes:", tm.Run(ctx, tc, "hello", work))
	// Output:
	// with three nodes: <nil>
	// with two nodes: <nil>
}

// freeAddresses is for the example only: nodes must know each other's ports before they start.
func freeAddresses(count int) (addrs []string) {
	for range count {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			panic(err)
		}
		defer listener.Close()
		addrs = append(addrs, listener.Addr().String())
	}
	return addrs
}

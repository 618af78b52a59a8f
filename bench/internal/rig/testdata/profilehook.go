package main

import (
	"fmt"
	"io"
	"log"
	"net"
	"os"
	"runtime/pprof"
)

// A benchmark adds this file to a program. Each connection to a socket beside the binary gets a CPU
// profile, which ends when the other side has closed its half.
func init() {
	listener, err := net.Listen("unix", fmt.Sprint(os.Args[0], ".", os.Getpid()))
	if err != nil {
		log.Fatal(err)
	}
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				log.Fatal(err)
			}
			if err := pprof.StartCPUProfile(conn); err != nil {
				log.Fatal(err)
			}
			_, _ = io.Copy(io.Discard, conn)
			pprof.StopCPUProfile()
			_ = conn.Close()
		}
	}()
}

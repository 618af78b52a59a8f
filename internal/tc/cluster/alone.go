package cluster

import (
	"bufio"
	"fmt"
	"io"
	"net/http"
	"strings"
)

// AnswerAlone answers a node's request on behalf of a single coordinator at addr. It returns an error if the
// request shows that a working cluster counts addr among its nodes. The coordinator must then stop: the
// cluster's clients would turn to it in the next election, and be granted locks that the cluster holds.
// Only a leader's word counts, so that a node which outlived its dissolved cluster stops nothing.
func AnswerAlone(conn io.ReadWriter, addr, token string) error {
	r, err := http.ReadRequest(bufio.NewReader(conn))
	if err != nil || !strings.HasPrefix(r.URL.Path, Prefix) || !hasToken(r, token) {
		return nil
	}
	const reason = "it runs as a single coordinator, without peers"
	answer := http.Response{
		StatusCode: http.StatusServiceUnavailable, ProtoMajor: 1, ProtoMinor: 1, Close: true,
		ContentLength: int64(len(reason)), Body: io.NopCloser(strings.NewReader(reason)),
	}
	_ = answer.Write(conn) // the caller asks again
	if r.URL.Path != Prefix+routeRaft || r.Header.Get(headerLeading) == "" || !strings.EqualFold(r.Host, addr) {
		return nil
	}
	return fmt.Errorf("this coordinator was started without peers, but the cluster that %q leads has %s among its nodes, and both would grant the same locks: "+
		"start it with that cluster's peers on an empty directory, or remove it from the cluster, or stop the cluster", r.Header.Get(headerFrom), addr)
}

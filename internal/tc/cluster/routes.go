package cluster

import (
	"crypto/sha256"
	"crypto/subtle"
	"encoding/hex"
	"errors"
	"fmt"
	"net/http"
)

// The routes below Prefix.
const (
	routeGreeting = "greeting"
	routeCommand  = "command"
	routeRaft     = "raft"
	routeSnapshot = "snapshot"
)

// tokenDigest is the token in a form that a header carries unchanged, whatever spaces it has.
func tokenDigest(token string) string {
	digest := sha256.Sum256([]byte(token))
	return hex.EncodeToString(digest[:])
}

func hasToken(r *http.Request, token string) bool {
	return subtle.ConstantTimeCompare([]byte(r.Header.Get(headerToken)), []byte(tokenDigest(token))) == 1
}

// Guard lets only the cluster's own nodes through to next. A node that has not enrolled may greet and ask to join.
func (n *Node) Guard(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		ours, theirs := n.currentView().cluster, r.Header.Get(headerCluster)
		open := r.URL.Path == Prefix+routeGreeting || r.URL.Path == Prefix+routeCommand && theirs == ""
		switch {
		case !hasToken(r, n.config.Token):
			http.Error(w, "its token is another", http.StatusUnauthorized)
		case r.Host != n.config.Addr: // this also keeps out a web page that points its own name at loopback
			http.Error(w, fmt.Sprintf("it is known as %s", n.config.Addr), http.StatusMisdirectedRequest)
		case !open && (ours == "" || ours != theirs):
			http.Error(w, "it is not a node of this cluster", http.StatusForbidden)
		default:
			next.ServeHTTP(w, r)
		}
	})
}

// Routes adds the node's own routes to mux, which must be served behind Guard.
func (n *Node) Routes(mux *http.ServeMux) {
	for route, handle := range map[string]func(http.ResponseWriter, *http.Request) error{
		routeGreeting: n.serveGreeting, routeCommand: n.serveCommand, routeRaft: n.serveStream, routeSnapshot: n.serveSnapshot,
	} {
		mux.HandleFunc("POST "+Prefix+route, func(w http.ResponseWriter, r *http.Request) {
			err := handle(w, r)
			if _, final := errors.AsType[*RefusalError](err); final {
				http.Error(w, err.Error(), http.StatusConflict)
			} else if err != nil {
				http.Error(w, err.Error(), http.StatusServiceUnavailable)
			}
		})
	}
}

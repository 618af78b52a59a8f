package admin

import (
	"crypto/sha256"
	"crypto/subtle"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
)

const contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self';" +
	" base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"

// guard decides who is served. The token travels in a header and never in a cookie,
// so a browser does not add it to another site's requests.
type guard struct{ token string }

// public keeps other sites' pages out, and applies to every request.
func (g guard) public(next http.Handler) http.Handler {
	origins := http.NewCrossOriginProtection()
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		h.Set("Content-Security-Policy", contentPolicy)
		h.Set("Cross-Origin-Resource-Policy", "same-origin")
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("Referrer-Policy", "no-referrer")
		h.Set("Cache-Control", "no-store")
		switch {
		// A page that points its own name at 127.0.0.1 still sends that name. It cannot know a token.
		case g.token == "" && !isLoopbackName(r.Host):
			fail(w, refuse(http.StatusForbidden, "without a token, the admin address answers only to localhost and loopback addresses"))
		case origins.Check(r) != nil:
			fail(w, refuse(http.StatusForbidden, "a request from another site is refused"))
		default:
			next.ServeHTTP(w, r)
		}
	})
}

// private asks for the token, if there is one.
func (g guard) private(next http.Handler) http.Handler { return requireToken(next, g.token) }

// requireToken admits a request that shows one of the tokens. An empty token admits every request.
func requireToken(next http.Handler, tokens ...string) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !slices.ContainsFunc(tokens, func(token string) bool { return token == "" || shows(r, token) }) {
			w.Header().Set("WWW-Authenticate", "Bearer")
			fail(w, refuse(http.StatusUnauthorized, "the token is missing or wrong"))
			return
		}
		next.ServeHTTP(w, r)
	})
}

func shows(r *http.Request, token string) bool {
	scheme, shown, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	want := sha256.Sum256([]byte(strings.TrimSpace(token))) // HTTP drops the spaces around a header's value
	got := sha256.Sum256([]byte(strings.TrimSpace(shown)))
	return strings.EqualFold(scheme, "Bearer") && subtle.ConstantTimeCompare(got[:], want[:]) == 1
}

func isLoopbackName(hostPort string) bool {
	host := (&url.URL{Host: hostPort}).Hostname()
	ip, err := netip.ParseAddr(host)
	return err == nil && ip.IsLoopback() || strings.EqualFold(host, "localhost")
}

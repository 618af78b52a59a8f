package propagation

import (
	"net/http"
	"strings"
)

// Middleware puts each request's context into the transaction or view that its header
// names. A request without either passes unchanged. One with a malformed xid or view,
// or with more than one of them, gets 400 Bad Request and does not reach next.
func Middleware(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		ctx, err := join(r.Context(), r.Header.Values(Header), r.Header.Values(viewHeader))
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		next.ServeHTTP(w, r.WithContext(ctx))
	})
}

// Transport returns a RoundTripper that sends the xid or view of each request's context
// through base, or through http.DefaultTransport if base is nil. The context alone
// decides: a header copied from another request is replaced, or removed.
func Transport(base http.RoundTripper) http.RoundTripper {
	if base == nil {
		base = http.DefaultTransport
	}
	return transport{base}
}

type transport struct{ base http.RoundTripper }

func (t transport) RoundTrip(r *http.Request) (*http.Response, error) {
	own, err := headersOf(r.Context())
	if err != nil {
		if r.Body != nil {
			_ = r.Body.Close() // a RoundTripper closes it even when it fails
		}
		return nil, err
	}
	header := make(http.Header, len(r.Header)+1)
	for name, values := range r.Header {
		if !strings.EqualFold(name, Header) && !strings.EqualFold(name, viewHeader) {
			header[name] = values
		}
	}
	if own.xid != "" {
		header.Set(Header, own.xid)
	}
	if own.view != "" {
		header.Set(viewHeader, own.view)
	}
	r = r.WithContext(r.Context()) // a copy: the caller's request must not change
	r.Header = header
	return t.base.RoundTrip(r)
}

// CloseIdleConnections keeps http.Client's method of that name working.
func (t transport) CloseIdleConnections() {
	if closer, ok := t.base.(interface{ CloseIdleConnections() }); ok {
		closer.CloseIdleConnections()
	}
}

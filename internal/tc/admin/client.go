package admin

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

const maxReplyBytes = 256 << 20

// Client calls the API.
type Client struct {
	base, token string
	http        *http.Client
}

// NewClient returns a client of addr, which is host:port or a URL. A nil config trusts the system's authorities.
func NewClient(addr, token string, config *tls.Config) (*Client, error) {
	if _, _, err := net.SplitHostPort(addr); err == nil && !strings.Contains(addr, "://") {
		scheme := "http://"
		if config != nil {
			scheme = "https://"
		}
		addr = scheme + addr
	}
	base, err := url.Parse(addr)
	if err != nil || !isBaseURL(base) {
		return nil, errors.New("the admin address must be host:port, or an http or https URL without a password")
	}
	if ip := base.Hostname(); ip == "" || ip == "0.0.0.0" || ip == "::" { // as given to serve
		base.Host = "127.0.0.1:" + base.Port()
	}
	return &Client{base: strings.TrimSuffix(base.String(), "/"), token: token, http: &http.Client{
		Transport: &http.Transport{TLSClientConfig: config, DisableKeepAlives: true}, Timeout: replyTimeout,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}, protocol.ValidateToken(token)
}

// Status returns the coordinator's figures.
func (c *Client) Status(ctx context.Context) (Status, error) {
	return call[Status](ctx, c, http.MethodGet, "status", nil)
}

// Transactions lists unfinished transactions, or only the stuck ones.
func (c *Client) Transactions(ctx context.Context, stuck bool, limit int) (TransactionList, error) {
	return call[TransactionList](ctx, c, http.MethodGet, fmt.Sprintf("transactions?stuck=%t&limit=%d", stuck, limit), nil)
}

// Transaction describes one transaction.
func (c *Client) Transaction(ctx context.Context, xid string) (Transaction, error) {
	if err := protocol.ValidateXID(xid); err != nil {
		return Transaction{}, err
	}
	return call[Transaction](ctx, c, http.MethodGet, "transactions/"+url.PathEscape(xid), nil)
}

// Locks lists the locks and waiters that concern xid, or all of them if it is empty.
func (c *Client) Locks(ctx context.Context, xid string, limit int) (LockList, error) {
	if err := protocol.ValidateXID(xid); xid != "" && err != nil {
		return LockList{}, err
	}
	return call[LockList](ctx, c, http.MethodGet, "locks?"+url.Values{"xid": {xid}, "limit": {strconv.Itoa(limit)}}.Encode(), nil)
}

// Resolve acts on a failing branch, and returns the transaction as that left it.
func (c *Client) Resolve(ctx context.Context, xid string, resolution Resolution) (Transaction, error) {
	body, err := json.Marshal(resolution)
	if err != nil {
		return Transaction{}, err
	}
	return call[Transaction](ctx, c, http.MethodPost, "transactions/"+url.PathEscape(xid)+"/resolve", body)
}

// AddNode lets an empty node at addr join the cluster.
func (c *Client) AddNode(ctx context.Context, addr string) (NodeChange, error) {
	return c.changeNodes(ctx, "cluster/add", addr)
}

// RemoveNode takes the node at addr out of the cluster.
func (c *Client) RemoveNode(ctx context.Context, addr string) (NodeChange, error) {
	return c.changeNodes(ctx, "cluster/remove", addr)
}

func (c *Client) changeNodes(ctx context.Context, path, addr string) (NodeChange, error) {
	body, err := json.Marshal(NodeChange{Addr: addr})
	if err != nil {
		return NodeChange{}, err
	}
	return call[NodeChange](ctx, c, http.MethodPost, path, body)
}

func call[T any](ctx context.Context, c *Client, method, path string, body []byte) (result T, err error) {
	request, err := http.NewRequestWithContext(ctx, method, c.base+"/api/v1/"+path, bytes.NewReader(body))
	if err != nil {
		return result, err
	}
	request.Header.Set("Content-Type", "application/json")
	if c.token != "" {
		request.Header.Set("Authorization", "Bearer "+c.token)
	}
	response, err := c.http.Do(request)
	if err != nil {
		return result, fmt.Errorf("no answer from the admin address %s (it is not the one that clients use): %w", c.base, errors.Unwrap(err))
	}
	defer response.Body.Close()
	decoder, refusal := json.NewDecoder(io.LimitReader(response.Body, maxReplyBytes)), &Error{Code: response.StatusCode}
	if response.StatusCode == http.StatusOK && decoder.Decode(&result) == nil {
		return result, nil
	}
	if decoder.Decode(refusal) == nil && refusal.Message != "" {
		return result, refusal
	}
	return result, fmt.Errorf("%s is not seata-tc's admin address, or needs https: it answered %q", c.base, response.Status)
}

// isBaseURL reports whether routes can be appended to u, and it can be printed: it holds no password.
func isBaseURL(u *url.URL) bool {
	isHTTP := u.Scheme == "http" || u.Scheme == "https"
	endsInPath := u.RawQuery == "" && u.Fragment == ""
	return isHTTP && endsInPath && u.Host != "" && u.User == nil
}

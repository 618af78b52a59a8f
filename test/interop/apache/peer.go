package apache

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/go-sql-driver/mysql"

	"github.com/seatamysql/seatamysql/internal/testkit/child"
)

// PeerOptions shape a Java service. Among its Properties may be any of the Java client's
// settings, such as "client.undo.compress.type=gzip".
type PeerOptions struct {
	JVM
	// Coordinator is host:port[,host:port].
	Coordinator string
	// FollowLeader selects registry.type=raft, with Coordinator as the addresses of the metadata routes.
	FollowLeader bool
	// Application is the name that it registers under. The default is "java-peer".
	Application string
}

// Peer is a service on Apache Seata's Java client and JDBC proxy. Its methods name a database by
// a go-sql-driver/mysql DSN, of which the address, the account and the database count.
type Peer struct {
	*program
	client http.Client
}

// StartPeer starts a Java service whose coordinator runs already. ctx bounds only the start.
func StartPeer(ctx context.Context, options PeerOptions) (*Peer, error) {
	port, err := child.FreePort()
	if err != nil {
		return nil, err
	}
	properties := []string{
		"service.vgroupMapping.default_tx_group=default",
		"org.slf4j.simpleLogger.defaultLogLevel=warn", "sun.net.httpserver.nodelay=true",
	}
	if options.FollowLeader {
		properties = append(properties, "registry.type=raft", "registry.raft.serverAddr="+options.Coordinator)
	} else {
		properties = append(properties, "service.default.grouplist="+strings.ReplaceAll(options.Coordinator, ",", ";"))
	}
	p, err := newProgram(ctx, "peer", options.JVM, child.Loopback(port), properties, "Peer", strconv.Itoa(port), cmp.Or(options.Application, "java-peer"))
	if err != nil {
		return nil, err
	}
	return &Peer{program: p, client: http.Client{Transport: &http.Transport{DisableKeepAlives: true}}}, nil
}

// Request holds the JSON fields of a call.
type Request map[string]any

// Call posts to one of the service's paths, inside the global transaction xid unless that is
// empty. A Java exception comes back as an error with its causes.
func (p *Peer) Call(ctx context.Context, path, xid string, fields Request) (string, error) {
	body, err := json.Marshal(fields)
	if err != nil {
		return "", err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, "http://"+p.addr+path, bytes.NewReader(body))
	if err != nil {
		return "", err
	}
	if xid != "" {
		request.Header.Set("TX_XID", xid)
	}
	response, err := p.client.Do(request)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode != http.StatusOK {
		return "", fmt.Errorf("java %s: %s", path, text)
	}
	return string(text), err
}

// Begin starts a global transaction and returns its xid.
func (p *Peer) Begin(ctx context.Context, name string, timeout time.Duration) (string, error) {
	return p.Call(ctx, "/begin", "", Request{"name": name, "timeoutMs": timeout.Milliseconds()})
}

// Commit commits xid and returns Java's name for the status, such as "Committed".
func (p *Peer) Commit(ctx context.Context, xid string) (string, error) {
	return p.Call(ctx, "/commit", xid, nil)
}

// Rollback rolls xid back and returns Java's name for the status, such as "Rollbacked".
func (p *Peer) Rollback(ctx context.Context, xid string) (string, error) {
	return p.Call(ctx, "/rollback", xid, nil)
}

// Open registers the database with the coordinator and returns Java's resource id for it.
func (p *Peer) Open(ctx context.Context, dsn string) (string, error) {
	return p.callOn(ctx, "/open", "", dsn, Request{})
}

// Exec runs one statement in autocommit, or several in one local transaction, as a branch of xid.
func (p *Peer) Exec(ctx context.Context, xid, dsn string, statements ...string) error {
	_, err := p.callOn(ctx, "/exec", xid, dsn, Request{"statements": statements})
	return err
}

// Book runs a step of Java's annotation Saga in xid. The step and its compensation note their calls in the
// column name of the database's table "step".
func (p *Peer) Book(ctx context.Context, xid, dsn, guest string) error {
	_, err := p.callOn(ctx, "/book", xid, dsn, Request{"guest": guest})
	return err
}

// Undo rolls one branch back, as if a coordinator had asked.
func (p *Peer) Undo(ctx context.Context, dsn, xid string, branch int64) error {
	_, err := p.callOn(ctx, "/undo", "", dsn, Request{"xid": xid, "branch": branch})
	return err
}

func (p *Peer) callOn(ctx context.Context, path, xid, dsn string, fields Request) (string, error) {
	address, err := JDBCURL(dsn)
	if err != nil {
		return "", err
	}
	fields["url"] = address
	return p.Call(ctx, path, xid, fields)
}

// JDBCURL returns the URL by which Java reaches the database of a DSN. Its part before the "?"
// is Java's resource id.
func JDBCURL(dsn string) (string, error) {
	config, err := mysql.ParseDSN(dsn)
	if err != nil {
		return "", err
	}
	return jdbcURL(config), nil
}

func jdbcURL(config *mysql.Config) string {
	params := url.Values{"user": {config.User}, "password": {config.Passwd}, "sslMode": {"DISABLED"}, "allowPublicKeyRetrieval": {"true"}}
	return "jdbc:mysql://" + config.Addr + "/" + config.DBName + "?" + params.Encode()
}

// ClientClasspath returns the class path of Apache Seata's Java client, with the JDBC driver and a pool.
func ClientClasspath(ctx context.Context) (string, error) { return build(ctx, "peer") }

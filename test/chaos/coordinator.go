package main

import (
	"context"
	"database/sql"
	"encoding/json"
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"time"

	"github.com/seatamysql/seatamysql/test/interop/apache"
)

// coordinator is seata-tc, a cluster of it, or a cluster of Apache's servers.
type coordinator interface {
	name() string
	addrs() string
	nodes() []killable // for the deck's plain kills
	leftovers(context.Context) ([]violation, error)
}

type seataTC struct {
	process
	admin, data string
	http        *http.Client
}

// newSeataTC prepares a single coordinator, and does not start it.
func (w *world) newSeataTC(name string) (_ *seataTC, err error) {
	c := &seataTC{http: &http.Client{Timeout: time.Minute}, data: filepath.Join(w.dir, name)}
	c.addr, err = w.freeAddr()
	if err != nil {
		return nil, err
	}
	c.admin, err = w.freeAddr()
	if err != nil {
		return nil, err
	}
	program, _, err := w.programs()
	if err != nil {
		return nil, err
	}
	c.args = []string{program, "serve", "--listen", c.addr, "--admin", c.admin, "--data", c.data}
	w.adopt(&c.process, name)
	return c, nil
}

func (w *world) startSeataTC(ctx context.Context) (*seataTC, error) {
	c, err := w.newSeataTC("coordinator")
	if err != nil {
		return nil, err
	}
	return c, c.Restart(ctx)
}

func (c *seataTC) name() string      { return "seata-tc" }
func (c *seataTC) addrs() string     { return c.addr }
func (c *seataTC) nodes() []killable { return []killable{&c.process} }

func (c *seataTC) leftovers(ctx context.Context) (found []violation, err error) {
	for _, list := range []struct{ path, field string }{{"transactions", "transactions"}, {"locks", "locks"}, {"locks", "waiters"}} {
		entries, err := c.list(ctx, list.path, list.field)
		if err != nil {
			return nil, fmt.Errorf("asking seata-tc for its %s: %w", list.field, err)
		}
		for _, entry := range entries {
			found = append(found, violation{"left over: global " + list.field, string(entry)})
		}
	}
	return found, nil
}

// list fails on a reply without the field, which must not pass for an empty list.
func (c *seataTC) list(ctx context.Context, path, field string) (entries []json.RawMessage, err error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+c.admin+"/api/v1/"+path+"?limit=10000", nil)
	if err != nil {
		return nil, err
	}
	response, err := c.http.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	var fields map[string]json.RawMessage
	if err = json.NewDecoder(response.Body).Decode(&fields); err == nil {
		err = json.Unmarshal(fields[field], &entries)
	}
	return entries, err
}

// cluster keeps its store on a server of its own, which is never killed.
type cluster struct {
	servers []killable
	listed  []string
	store   *sql.DB
}

func (w *world) startCluster(ctx context.Context) (*cluster, error) {
	server, err := w.startDatabase(ctx)
	if err != nil {
		return nil, err
	}
	c := new(cluster)
	c.store, err = w.createDatabase(ctx, server.DSN(), "seata")
	if err != nil {
		return nil, err
	}
	// By default, an ending that a kill interrupts keeps its locks for over two minutes.
	jvm := apache.JVM{Properties: []string{"seata.server.retry-dead-threshold=10000"}}
	for node := range 2 {
		s, err := apache.StartServer(ctx, apache.ServerOptions{JVM: jvm, Store: server.DSN() + "/seata", Node: node + 1})
		if err != nil {
			return nil, err
		}
		w.closers = append(w.closers, s.Close)
		c.servers, c.listed = append(c.servers, s), append(c.listed, s.Addr())
	}
	return c, nil
}

func (c *cluster) name() string      { return "two Apache Seata servers" }
func (c *cluster) addrs() string     { return strings.Join(c.listed, ",") }
func (c *cluster) nodes() []killable { return c.servers }

func (c *cluster) leftovers(ctx context.Context) ([]violation, error) {
	return findLeftovers(ctx, c.store,
		leftover{"global transactions", "SELECT xid, status, gmt_create, gmt_modified FROM global_table"},
		leftover{"branches", "SELECT xid, branch_id, status, gmt_create FROM branch_table"},
		leftover{"global locks", "SELECT xid, branch_id, row_key, status, gmt_create FROM lock_table"})
}

package mysqltest

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/stretchr/testify/require"
)

// Pair is a primary and a read-only replica, which can change places. Its methods must not run at the same time.
type Pair struct {
	Primary, Replica *Server

	// newWords says that the servers know only the statements that say SOURCE and REPLICA.
	newWords bool
}

// StartPair starts two empty servers, of which one replicates the other.
func StartPair(ctx context.Context, options Options) (*Pair, error) {
	var servers [2]*Server
	var errs [2]error
	var starting sync.WaitGroup
	for i := range servers {
		own := options
		own.Flags = slices.Concat(options.Flags, []string{
			"--log-bin=binlog", "--relay-log=relay", "--binlog-format=ROW", "--server-id=" + strconv.Itoa(i+1),
		})
		starting.Go(func() { servers[i], errs[i] = StartServer(ctx, own) })
	}
	starting.Wait()
	p := &Pair{Primary: servers[0], Replica: servers[1]}
	err := errors.Join(errs[:]...)
	if err == nil {
		err = p.learnWords(ctx)
	}
	if err == nil {
		err = p.Attach(ctx)
	}
	if err != nil {
		return nil, errors.Join(err, p.Close())
	}
	return p, nil
}

func (p *Pair) learnWords(ctx context.Context) error {
	version, err := p.Primary.row(ctx, "SELECT VERSION()")
	if err == nil {
		p.newWords = !p.Primary.mariaDB && Version{release: releaseNumbers(version[0])}.AtLeast("8.2")
	}
	return err
}

// Close ends both servers.
func (p *Pair) Close() (err error) {
	for _, s := range []*Server{p.Primary, p.Replica} {
		if s != nil {
			err = errors.Join(err, s.Close())
		}
	}
	return err
}

// say puts a statement into the servers' words.
func (p *Pair) say(statement string) string {
	if !p.newWords {
		return statement
	}
	return strings.NewReplacer("SHOW MASTER STATUS", "SHOW BINARY LOG STATUS", "CHANGE MASTER", "CHANGE REPLICATION SOURCE",
		"MASTER_", "SOURCE_", "SLAVE", "REPLICA").Replace(statement)
}

// Attach makes the replica read-only, and has it apply what the primary commits from now on.
func (p *Pair) Attach(ctx context.Context) error {
	position, err := p.Primary.row(ctx, p.say("SHOW MASTER STATUS"))
	if err != nil {
		return err
	}
	change := fmt.Sprintf("CHANGE MASTER TO MASTER_HOST='127.0.0.1', MASTER_PORT=%d, MASTER_USER='root', MASTER_CONNECT_RETRY=1,"+
		" MASTER_LOG_FILE='%s', MASTER_LOG_POS=%s", p.Primary.options.Port, position[0], position[1])
	if !p.Replica.mariaDB {
		change += ", MASTER_RETRY_COUNT=86400" // or it gives up on a primary that is slow to restart
	}
	return p.Replica.Exec(ctx, "SET GLOBAL read_only=1", p.say(change), p.say("START SLAVE"))
}

// CatchUp waits until the replica has all that the primary has committed.
func (p *Pair) CatchUp(ctx context.Context) error {
	position, err := p.Primary.row(ctx, p.say("SHOW MASTER STATUS"))
	if err != nil {
		return err
	}
	waited, err := p.Replica.row(ctx, p.say(fmt.Sprintf("SELECT MASTER_POS_WAIT('%s', %s, 60)", position[0], position[1])))
	if err != nil || waited[0] != "" && waited[0] != "-1" {
		return err
	}
	status, err := p.Replica.row(ctx, p.say("SHOW SLAVE STATUS"))
	return errors.Join(fmt.Errorf("mysqltest: the replica has stopped: %q", status), err)
}

// Swap ends the replication and exchanges the two servers' names. The new primary is still read-only,
// so that Attach can come before its first write.
func (p *Pair) Swap(ctx context.Context) error {
	p.Primary, p.Replica = p.Replica, p.Primary
	return p.Primary.Exec(ctx, p.say("STOP SLAVE"), p.say("RESET SLAVE ALL"))
}

// Exec runs statements as root, in order, on one new connection.
func (s *Server) Exec(ctx context.Context, statements ...string) error {
	db, err := sql.Open("mysql", s.DSN()+"/")
	if err != nil {
		return err
	}
	defer db.Close()
	for _, statement := range statements {
		if _, err := db.ExecContext(ctx, statement); err != nil {
			return fmt.Errorf("%.300s: %w", statement, err)
		}
	}
	return nil
}

// row returns the first row of a query, with "" for a null.
func (s *Server) row(ctx context.Context, query string) ([]string, error) {
	db, err := sql.Open("mysql", s.DSN()+"/")
	if err != nil {
		return nil, err
	}
	defer db.Close()
	rows, err := db.QueryContext(ctx, query)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", query, err)
	}
	defer rows.Close()
	columns, err := rows.Columns()
	if err != nil || !rows.Next() {
		return nil, errors.Join(fmt.Errorf("%s: no row", query), err, rows.Err())
	}
	cells := make([]sql.NullString, len(columns))
	targets := make([]any, len(columns))
	for i := range cells {
		targets[i] = &cells[i]
	}
	err = rows.Scan(targets...)
	values := make([]string, len(cells))
	for i, cell := range cells {
		values[i] = cell.String
	}
	return values, err
}

// On returns the database of the same name on another server, which must have it.
func (d *Database) On(s *Server) *Database {
	d.t.Helper()
	other := &Database{Name: d.Name, t: d.t, server: s.DSN()}
	var err error
	other.Plain, err = sql.Open("mysql", other.DSN(""))
	require.NoError(d.t, err)
	d.t.Cleanup(func() { _ = other.Plain.Close() })
	return other
}

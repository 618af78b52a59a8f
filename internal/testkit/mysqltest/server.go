package mysqltest

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/testkit/child"
)

// Options shape a throwaway server. The zero value gives a fast one on a free port.
type Options struct {
	// Program is the path of mariadbd or mysqld. The default is $SEATA_TEST_MYSQLD, then the
	// installed MariaDB.
	Program string
	// Durable syncs every commit, as a production server does. Without it a commit still
	// survives Kill, but would not survive a power cut.
	Durable bool
	// Port is the loopback port. The default is a free one.
	Port int
	// Flags are more arguments for the server, such as "--max-allowed-packet=1M".
	Flags []string
}

// Server is a throwaway MariaDB or MySQL in a temporary folder, whose root has no password.
// Kill, Restart and Close must not run at the same time.
type Server struct {
	options Options
	mariaDB bool
	dir     string
	process *child.Process
}

const startTimeout = 3 * time.Minute

// StartServer creates and starts a server with the time zones Europe/Berlin, Asia/Shanghai,
// America/New_York and UTC. ctx bounds only the start; Close ends the server.
func StartServer(ctx context.Context, options Options) (*Server, error) {
	s := &Server{options: options}
	if err := s.create(ctx); err != nil {
		return nil, errors.Join(fmt.Errorf("mysqltest: %w", err), s.Close())
	}
	return s, nil
}

// OwnServer starts a server that is closed when the test ends.
func OwnServer(t testing.TB, options Options) *Server {
	t.Helper()
	s, err := StartServer(t.Context(), options)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, s.Close()) })
	return s
}

// Addr returns the server's host:port, which a restart keeps.
func (s *Server) Addr() string { return child.Loopback(s.options.Port) }

// DSN returns root's DSN without the slash, in the form of $SEATA_TEST_MYSQL.
func (s *Server) DSN() string { return "root@tcp(" + s.Addr() + ")" }

// PID returns the id of the server's current process.
func (s *Server) PID() int { return s.process.PID() }

// Kill ends the server as kill -9 does, and keeps its data.
func (s *Server) Kill() {
	if s.process != nil {
		s.process.Kill()
	}
}

// Close kills the server and deletes its data.
func (s *Server) Close() error {
	s.Kill()
	return os.RemoveAll(s.dir)
}

// Restart kills the server if it runs, starts it on the same data, and waits until it answers.
func (s *Server) Restart(ctx context.Context) error {
	s.Kill()
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	// The socket, unlike the port, cannot be some other server's.
	db, err := sql.Open("mysql", "root@unix("+s.path("sock")+")/")
	if err != nil {
		return err
	}
	defer db.Close()
	_ = os.Remove(s.path("sock.lock")) // a killed MySQL leaves it, and may then refuse to start
	process, err := child.Start(exec.Command(s.options.Program, s.serveFlags()...), s.path("log"))
	if err != nil {
		return err
	}
	s.process = process
	return process.Await(ctx, func() error { return db.PingContext(ctx) })
}

func (s *Server) create(ctx context.Context) (err error) {
	s.options.Program, s.mariaDB, err = findServer(ctx, s.options.Program)
	if err != nil {
		return err
	}
	s.dir, err = os.MkdirTemp("", "seata-mysql-")
	if err != nil {
		return err
	}
	if err := s.initialize(ctx); err != nil {
		return err
	}
	if s.options.Port == 0 {
		s.options.Port, err = child.FreePort()
		if err != nil {
			return err
		}
	}
	if err := s.Restart(ctx); err != nil {
		return err
	}
	return loadZones(ctx, s.DSN())
}

func (s *Server) initialize(ctx context.Context) error {
	cmd := exec.Command(s.options.Program, append(s.dataFlags(), "--initialize-insecure")...)
	if s.mariaDB {
		installer, err := findProgram("mariadb-install-db", filepath.Dir(s.options.Program))
		if err != nil {
			return err
		}
		cmd = exec.Command(installer, append(s.dataFlags(),
			"--auth-root-authentication-method=normal", "--skip-test-db", "--skip-name-resolve")...)
	}
	process, err := child.Start(cmd, s.path("log"))
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	return process.Wait(ctx)
}

func (s *Server) path(name string) string { return filepath.Join(s.dir, name) }

// dataFlags are those that creating and serving the data have in common.
func (s *Server) dataFlags() []string {
	// A starting server deletes the temporary tables in its tmpdir, other servers' included.
	flags := []string{"--no-defaults", "--datadir=" + s.path("data"), "--tmpdir=" + s.dir}
	flags = append(flags, messageFlags(s.options.Program)...)
	for _, flag := range s.options.Flags {
		if strings.HasPrefix(flag, "--lower-case-table-names") { // MySQL fixes it when it creates the data
			flags = append(flags, flag)
		}
	}
	if os.Geteuid() == 0 {
		flags = append(flags, "--user=root")
	}
	if s.options.Durable {
		return flags
	}
	flags = append(flags, "--innodb-flush-log-at-trx-commit=2", "--innodb-doublewrite=0")
	if s.mariaDB {
		return append(flags, "--debug-no-sync")
	}
	return append(flags, "--innodb-flush-method=nosync", "--sync-binlog=0")
}

func (s *Server) serveFlags() []string {
	flags := []string{
		"--bind-address=127.0.0.1", "--port=" + strconv.Itoa(s.options.Port), "--socket=" + s.path("sock"),
		"--pid-file=" + s.path("pid"), "--max-connections=1000", "--performance-schema=0",
	}
	if !s.mariaDB {
		// MySQL runs as it does in production. The binary log and GTIDs change how it commits and
		// recovers, above all for XA, and which statements it accepts.
		flags = append(flags, "--log-bin=binlog", "--server-id=1", "--gtid-mode=ON", "--enforce-gtid-consistency=ON",
			"--loose-mysqlx=0", "--secure-file-priv=NULL")
	}
	return slices.Concat(s.dataFlags(), flags, s.options.Flags)
}

// Package stage gives an example what a real system has already: databases and a
// coordinator. It removes them afterwards.
package stage

import (
	"context"
	"crypto/rand"
	"database/sql"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"

	_ "github.com/go-sql-driver/mysql" // for the work outside the example's own

	"github.com/seatamysql/seatamysql/coordinator"
)

// Stage is a coordinator, and the databases made so far.
type Stage struct {
	// Coordinator is the coordinator's address.
	Coordinator string

	out            io.Writer
	server, prefix string
	admin          *sql.DB
	databases      []string
}

// Example is an example's own part.
type Example func(ctx context.Context, s *Stage) error

// Main runs an example as a program.
func Main(example Example) { MainWithoutCoordinator(withCoordinator(example)) }

// MainWithoutCoordinator is Main for an example that starts its own.
func MainWithoutCoordinator(example Example) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, os.Getenv("SEATA_TEST_MYSQL"), "demo_"+strings.ToLower(rand.Text()[:8]), os.Stdout, example)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "error:", err)
		os.Exit(1)
	}
}

// Run runs an example on a server, given as a DSN without the slash. The names of its
// databases start with prefix.
func Run(ctx context.Context, server, prefix string, out io.Writer, example Example) error {
	return run(ctx, server, prefix, out, withCoordinator(example))
}

func run(ctx context.Context, server, prefix string, out io.Writer, example Example) (err error) {
	if server == "" {
		return errors.New("set SEATA_TEST_MYSQL to a server, such as root@tcp(127.0.0.1:3306), or use `make demo`")
	}
	s := &Stage{out: out, server: server, prefix: prefix + "_"}
	s.admin, err = sql.Open("mysql", server+"/")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.dropDatabases(), s.admin.Close()) }()
	return example(ctx, s)
}

func withCoordinator(example Example) Example {
	return func(ctx context.Context, s *Stage) error {
		dir, err := os.MkdirTemp("", "seata-demo-")
		if err != nil {
			return err
		}
		defer os.RemoveAll(dir)
		tc, err := coordinator.Start(coordinator.Config{Dir: dir, Listen: "127.0.0.1:0"})
		if err != nil {
			return err
		}
		defer tc.Close()
		s.Coordinator = tc.Addr()
		return example(ctx, s)
	}
}

// Database creates a database, runs setup in it, and returns its plain DSN.
func (s *Stage) Database(ctx context.Context, name string, setup ...string) (dsn string, err error) {
	name = s.prefix + name
	if _, err := s.admin.ExecContext(ctx, "CREATE DATABASE "+name+" CHARACTER SET utf8mb4"); err != nil {
		return "", fmt.Errorf("create database %s: %w", name, err)
	}
	s.databases = append(s.databases, name)
	dsn = s.server + "/" + name
	db, err := sql.Open("mysql", dsn)
	if err != nil {
		return "", err
	}
	defer db.Close()
	for _, statement := range setup {
		if _, err := db.ExecContext(ctx, statement); err != nil {
			return "", err
		}
	}
	return dsn, nil
}

func (s *Stage) dropDatabases() (err error) {
	for _, name := range s.databases {
		_, dropErr := s.admin.ExecContext(context.Background(), "DROP DATABASE "+name)
		err = errors.Join(err, dropErr)
	}
	return err
}

// Printf prints a part of the example's output.
func (s *Stage) Printf(format string, args ...any) { _, _ = fmt.Fprintf(s.out, format, args...) }

// Show prints tables as an outsider sees them. Each is in the database of its own name.
func (s *Stage) Show(ctx context.Context, title string, tables ...string) error {
	s.Printf("%s\n", title)
	for _, table := range tables {
		lines, err := s.read(ctx, table)
		if err != nil {
			return err
		}
		if len(lines) == 0 {
			lines = []string{"(empty)"}
		}
		for _, line := range lines {
			s.Printf("  %-8s %s\n", table, line)
		}
	}
	return nil
}

func (s *Stage) read(ctx context.Context, table string) (lines []string, err error) {
	rows, err := s.admin.QueryContext(ctx, "SELECT * FROM "+s.prefix+table+"."+table+" ORDER BY 1")
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	columns, err := rows.Columns()
	if err != nil {
		return nil, err
	}
	for rows.Next() {
		values, targets := make([]string, len(columns)), make([]any, len(columns))
		for i := range values {
			targets[i] = &values[i]
		}
		if err := rows.Scan(targets...); err != nil {
			return nil, err
		}
		for i, column := range columns {
			values[i] = column + "=" + values[i]
		}
		lines = append(lines, strings.Join(values, " "))
	}
	return lines, rows.Err()
}

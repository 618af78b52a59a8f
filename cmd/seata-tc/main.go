// Command seata-tc runs the transaction coordinator, and holds the tools that operate it.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/signal"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"syscall"

	"github.com/alecthomas/kong"

	"github.com/seatamysql/seatamysql/internal/tc/admin"
	"github.com/seatamysql/seatamysql/internal/tc/engine"
	"github.com/seatamysql/seatamysql/internal/tc/server"
)

const description = `The transaction coordinator for seatamysql and Seata clients, and the tools to operate it.

When a rollback is stuck: "list --stuck" finds it, "show" says why, "undo" compares the rows, and "resolve" ends it.`

// commands lists the subcommands. The Run method of each may ask for a
// context.Context, which ends at SIGINT or SIGTERM, and for the streams.
type commands struct {
	JSON bool `help:"Print JSON; for serve, log it."`

	Serve   serveCommand   `cmd:"" help:"Run the coordinator and its console."`
	Version versionCommand `cmd:"" help:"Print the version."`

	Status  statusCommand  `cmd:"" group:"Ask a running coordinator:" help:"Print its figures and nodes. Fails if it does not answer, or its cluster has no leader."`
	List    listCommand    `cmd:"" group:"Ask a running coordinator:" help:"List unfinished transactions: the stuck ones, then the oldest."`
	Show    showCommand    `cmd:"" group:"Ask a running coordinator:" help:"Show a transaction with its branches, locks and waiters."`
	Locks   locksCommand   `cmd:"" group:"Ask a running coordinator:" help:"List row locks, and who waits for whom."`
	Resolve resolveCommand `cmd:"" group:"Ask a running coordinator:" help:"Resolve a stuck branch: retry, keep the current data, or force the before image."`

	Cluster clusterCommand `cmd:"" group:"Change a cluster:" help:"Add or remove a node, or dissolve the cluster."`

	Undo    undoCommand    `cmd:"" group:"Work on a database:" help:"Compare a transaction's rows before, after and now."`
	Doctor  doctorCommand  `cmd:"" group:"Work on a database:" help:"Check the coordinator, undo_log and privileges, and list orphans and the tables that would be refused."`
	Orphans orphansCommand `cmd:"" group:"Work on a database:" help:"List, roll back or keep the transactions that the coordinator has lost."`
	Migrate migrateCommand `cmd:"" group:"Work on a database:" help:"Create undo_log and tcc_fence_log, unless they are there."`
}

type streams struct {
	in       io.Reader
	out, err io.Writer
	json     bool
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	args := os.Args[1:]
	if len(args) == 0 {
		args = []string{"--help"}
	}
	if err := run(ctx, args, streams{in: os.Stdin, out: os.Stdout, err: os.Stderr}); err != nil {
		fmt.Fprintln(os.Stderr, "seata-tc:", printable(err.Error()))
		os.Exit(1)
	}
}

func newParser(ctx context.Context, cli *commands, std streams) (*kong.Kong, error) {
	return kong.New(cli,
		kong.Name("seata-tc"), kong.Description(description), kong.ConfigureHelp(kong.HelpOptions{Compact: true}),
		kong.DefaultEnvars("SEATA_TC"), kong.Writers(std.out, std.err), kong.BindTo(ctx, (*context.Context)(nil)),
		kong.Vars{
			"listen":       server.DefaultListen,
			"admin":        admin.DefaultListen,
			"limit":        fmt.Sprint(admin.DefaultLimit),
			"connections":  fmt.Sprint(server.DefaultConnections),
			"transactions": fmt.Sprint(engine.DefaultTransactions),
			"locks":        fmt.Sprint(engine.DefaultLocks),
			"keys":         fmt.Sprint(engine.DefaultKeysPerBranch),
		})
}

func run(ctx context.Context, args []string, std streams) error {
	var cli commands
	parser, err := newParser(ctx, &cli, std)
	if err != nil {
		return err
	}
	command, err := parser.Parse(args)
	if err != nil {
		return fmt.Errorf("%s (%s)", withoutDSNs(err.Error(), args), advice(err, args))
	}
	std.json = cli.JSON
	err = command.Run(std)
	if refusal, ok := errors.AsType[*admin.Error](err); ok && refusal.Code == http.StatusUnauthorized {
		return fmt.Errorf("%w; set SEATA_TC_ADMIN_TOKEN or SEATA_TC_TOKEN", err)
	}
	return err
}

// advice says what to do about a parser's complaint.
func advice(complaint error, args []string) string {
	hasPeers := slices.ContainsFunc(args, func(arg string) bool { return strings.HasPrefix(arg, "--peers") })
	if hasPeers && strings.HasPrefix(complaint.Error(), "unexpected argument") {
		return "put the list of peers in quotes, or leave out its spaces"
	}
	return "see seata-tc --help"
}

// withoutDSNs removes from a parser's complaint the arguments that may hold a password or a token.
func withoutDSNs(message string, args []string) string {
	for _, arg := range args {
		if strings.HasPrefix(arg, "--") {
			_, arg, _ = strings.Cut(arg, "=")
		}
		if strings.Contains(arg, "@") || strings.Contains(arg, "seataToken") {
			message = strings.NewReplacer(fmt.Sprintf("%q", arg), "<DSN>", arg, "<DSN>").Replace(message)
		}
	}
	return message
}

type versionCommand struct{}

func (versionCommand) Run(std streams) error {
	return report(std, map[string]string{"version": version(), "go": runtime.Version()}, func(p *page) { p.line("seata-tc %s", version()) })
}

func version() string {
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(unknown)"
}

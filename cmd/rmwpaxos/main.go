// Command rmwpaxos runs, uses and looks after a cluster. docs/cli.md is its manual.
package main

import (
	"context"
	"errors"
	"os"
	"os/signal"
	"slices"
	"syscall"

	"github.com/alecthomas/kong"
)

// commands has a line for each subcommand. Its type has a Run method, which
// may take a context.Context that ends at SIGINT or SIGTERM, and a Help method with an example.
type commands struct {
	Dev   devCmd   `cmd:"" group:"Run" help:"Run a local cluster."`
	Serve serveCmd `cmd:"" group:"Run" help:"Run one replica."`

	Get  getCmd  `cmd:"" group:"Use" help:"Print a key's value."`
	Set  setCmd  `cmd:"" group:"Use" help:"Store a value."`
	Cas  casCmd  `cmd:"" group:"Use" help:"Compare and swap: store NEW if the key holds OLD."`
	Incr incrCmd `cmd:"" group:"Use" help:"Add to a counter, and print it."`
	Del  delCmd  `cmd:"" group:"Use" help:"Delete keys, and print how many existed."`
	Keys keysCmd `cmd:"" group:"Use" help:"List the keys that match a Redis pattern."`
	Lock lockCmd `cmd:"" group:"Use" help:"Run a command while holding a lock."`

	Watch watchCmd `cmd:"" group:"Use" help:"Print a key's value, and each change."`

	Status     statusCmd     `cmd:"" group:"Operate" help:"Show the cluster's health, and what to do."`
	SafeToStop safeToStopCmd `cmd:"" group:"Operate" help:"Tell whether the cluster can spare one replica."`
	Member     memberCmd     `cmd:"" group:"Operate" help:"List or change the voters."`
	Resize     resizeCmd     `cmd:"" group:"Operate" help:"Grow the store while the cluster serves."`
	Check      checkCmd      `cmd:"" group:"Operate" help:"Verify a data file or a backup."`
	Doctor     doctorCmd     `cmd:"" group:"Operate" help:"Show this host's DAX and RDMA support."`
	Keygen     keygenCmd     `cmd:"" group:"Operate" help:"Make a cluster key."`

	Bench     benchCmd     `cmd:"" group:"Measure" help:"Measure latency and throughput."`
	BenchHost benchHostCmd `cmd:"" group:"Measure" help:"Lend this host to a benchmark."`
	Qualify   qualifyCmd   `cmd:"" group:"Measure" help:"Test this host's network and storage."`
	BenchEcho benchEchoCmd `cmd:"" hidden:""`

	Backup  backupCmd  `cmd:"" group:"Operate" help:"Save all keys of a live cluster."`
	Restore restoreCmd `cmd:"" group:"Operate" help:"Fill an empty cluster from a backup."`
	Salvage salvageCmd `cmd:"" group:"Operate" help:"Make a backup from a lost cluster's files."`

	Version    versionCmd    `cmd:"" group:"About" help:"Print the release and its formats."`
	Completion completionCmd `cmd:"" group:"About" help:"Print completions for bash, zsh or fish."`
}

func (commands) Help() string {
	return `Each command's --help has an example and more details. Every flag has a variable, which --help names: --max-value is RMWPAXOS_MAX_VALUE. The flag wins, and an unknown variable gets a warning.

The exit status is 0 for success, 1 for failure, 2 for wrong usage, and 3 if the condition of a write does not hold. No command sends a write twice, so one whose outcome is unknown was applied once or not at all.

Durations look like 500ms or 1d. 4k is 4096 as a size, and 4000 as a count. A port alone means 127.0.0.1.

Results go to standard output, and logs and errors to standard error. With --json an error is also printed as an object with "error" and "kind", which is usage, absent, conflict, uncertain, unavailable or failure.

Example:

	rmwpaxos dev &
	rmwpaxos incr visits

Flags may stand anywhere before a --, and an empty variable counts as unset. A number that could be read in two ways, such as 1.000 or 1,5k, is refused. Each address of --addr gets 2 s. It may be a redis:// URL, or rediss:// for TLS, with or without a password; the port is 6380 unless given.`
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// A second signal gets its default, and ends the process at once.
	context.AfterFunc(ctx, stop)
	os.Exit(run(ctx, os.Args[1:]))
}

func run(ctx context.Context, args []string) int {
	parser := newParser(kong.BindFor(ctx))
	strays := readEnvironment(parser.Model.Node)
	line, command, err := parse(parser, args)
	// A replica has a log to say it in.
	if err != nil || line.command.Name != "serve" {
		strays.warn()
	}
	if err != nil {
		err = failure{errors.New(explainUsage(err, line)), "usage", exitUsage}
	} else {
		err = command.Run(strays)
	}
	return conclude(err, line.wantsJSON())
}

func parse(parser *kong.Kong, args []string) (line commandLine, command *kong.Context, err error) {
	if line, err = arrange(parser.Model.Node, withAliases(args)); err == nil {
		command, err = parser.Parse(line.words())
	}
	return line, command, err
}

func newParser(options ...kong.Option) *kong.Kong {
	return kong.Must(&commands{}, append(slices.Concat(options, forgivingValues()),
		kong.Name("rmwpaxos"),
		kong.Description("Replicated registers that apply any read-modify-write exactly once."),
		kong.DefaultEnvars("RMWPAXOS"),
		kong.ConfigureHelp(kong.HelpOptions{Compact: true, FlagsLast: true, WrapUpperBound: 100}),
	)...)
}

// withAliases accepts what people try first.
func withAliases(args []string) []string {
	switch {
	case len(args) == 0:
		return []string{"--help"}
	case args[0] == "help":
		return append(args[1:len(args):len(args)], "--help")
	case args[0] == "--version":
		return append([]string{"version"}, args[1:]...)
	}
	return args
}

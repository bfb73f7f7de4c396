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
	Dev   devCmd   `cmd:"" group:"Run" help:"Run a local cluster, to try things out."`
	Serve serveCmd `cmd:"" group:"Run" help:"Run one replica."`

	Get  getCmd  `cmd:"" group:"Use" help:"Print a key's value."`
	Set  setCmd  `cmd:"" group:"Use" help:"Store a value."`
	Cas  casCmd  `cmd:"" group:"Use" help:"Compare and swap: store NEW if the key holds OLD."`
	Incr incrCmd `cmd:"" group:"Use" help:"Add to a counter, exactly once, and print it."`
	Del  delCmd  `cmd:"" group:"Use" help:"Delete keys, and print how many existed."`
	Keys keysCmd `cmd:"" group:"Use" help:"List the keys that match a Redis pattern."`
	Lock lockCmd `cmd:"" group:"Use" help:"Run a command while holding a lock."`

	Watch watchCmd `cmd:"" group:"Use" help:"Print a key's changes, or those of all keys with a prefix."`

	Status     statusCmd     `cmd:"" group:"Operate" help:"Show whether the cluster is healthy, and what to do if not."`
	SafeToStop safeToStopCmd `cmd:"" group:"Operate" help:"Tell whether the cluster can do without one replica now."`
	Member     memberCmd     `cmd:"" group:"Operate" help:"Change the voters."`
	Resize     resizeCmd     `cmd:"" group:"Operate" help:"Make room for more keys or longer values, while the cluster serves."`
	Check      checkCmd      `cmd:"" group:"Operate" help:"Verify a data file, without changing it."`
	Doctor     doctorCmd     `cmd:"" group:"Operate" help:"Show what this host offers, and how to mend each lack."`
	Keygen     keygenCmd     `cmd:"" group:"Operate" help:"Make a cluster key."`

	Bench     benchCmd     `cmd:"" group:"Measure" help:"Measure latency and throughput."`
	BenchHost benchHostCmd `cmd:"" group:"Measure" help:"Lend this host to bench or qualify on another."`
	Qualify   qualifyCmd   `cmd:"" group:"Measure" help:"Test this host's network and storage, and write a report."`
	BenchEcho benchEchoCmd `cmd:"" hidden:""`

	Backup  backupCmd  `cmd:"" group:"Operate" help:"Save all keys of a live cluster to a file."`
	Restore restoreCmd `cmd:"" group:"Operate" help:"Fill an empty cluster from a backup."`
	Salvage salvageCmd `cmd:"" group:"Operate" help:"Make a backup from the data files that are left of a lost cluster."`

	Version    versionCmd    `cmd:"" group:"About" help:"Print the release and its formats."`
	Completion completionCmd `cmd:"" group:"About" help:"Print a completion script for bash, zsh or fish."`
}

func (commands) Help() string {
	return `Example:

	rmwpaxos dev &
	rmwpaxos incr visits`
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

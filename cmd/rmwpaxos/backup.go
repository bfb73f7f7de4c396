package main

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/backup"
)

type backupCmd struct {
	clientFlags
	reportFlags
	File string `arg:"" help:"A new file, which only its owner can read, or - for standard output."`
}

func (backupCmd) Help() string {
	return `The cluster serves throughout. Each key is saved at a value that it had during the run; different keys are from different moments. The file is not encrypted. With a dash it goes to standard output, and the report to standard error.

Example:

	rmwpaxos backup monday.backup`
}

// Validate keeps binary data off a terminal.
func (c backupCmd) Validate() error {
	if c.File == "-" && term.IsTerminal(int(os.Stdout.Fd())) {
		return errors.New("standard output is a terminal; redirect it, or give a file's name")
	}
	return nil
}

func (c backupCmd) Run(ctx context.Context) error {
	report, place := os.Stdout, c.File
	if c.File == "-" {
		report, place = os.Stderr, "standard output"
	}
	summary, err := c.take(ctx)
	switch {
	case err != nil && c.JSON && c.File == "-":
		classify(err).writeJSON(report)
		return exitStatus(exitFailure)
	case err != nil:
		return err
	case c.JSON:
		return encodeJSON(report, summary, "  ")
	}
	_, err = fmt.Fprintf(report, "Saved %s of cluster %s to %s.\n", countKeys(summary.Keys), summary.Cluster, place)
	return err
}

func (c backupCmd) take(ctx context.Context) (backup.Summary, error) {
	endpoint, err := c.endpoint()
	if err != nil {
		return backup.Summary{}, err
	}
	bar := newPercentBar("reading keys")
	defer bar.remove()
	if c.File != "-" {
		return backup.Take(ctx, backup.Remote(endpoint), c.File, bar.show)
	}
	defer exitIfInterrupted(ctx)()
	return backup.Stream(ctx, backup.Remote(endpoint), os.Stdout, bar.show)
}

// openBackup takes a dash for standard input, unless nothing is sent there and a file has that name.
func openBackup(ctx context.Context, path string) (*backup.File, error) {
	defer exitIfInterrupted(ctx)()
	input, err := os.Stdin.Stat()
	switch idle := err != nil || input.Mode()&os.ModeCharDevice != 0; {
	case path == "-" && !idle:
		return backup.Spool("standard input", os.Stdin)
	case path == "-" && !exists(path):
		return nil, errors.New("nothing is sent to standard input; redirect a backup there, or give a file's name")
	case !isPipe(path):
		return backup.Open(path)
	}
	pipe, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = pipe.Close() }()
	return backup.Spool(path, pipe)
}

func isPipe(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode()&os.ModeNamedPipe != 0
}

func countKeys(n uint64) string {
	if n == 1 {
		return "1 key"
	}
	return fmt.Sprintf("%d keys", n)
}

// percentBar shows progress on standard error, if that is a terminal.
type percentBar struct{ bar *progressbar.ProgressBar }

func newPercentBar(doing string) percentBar {
	return percentBar{progressbar.NewOptions(100, progressbar.OptionSetWriter(os.Stderr), progressbar.OptionClearOnFinish(),
		progressbar.OptionSetDescription(doing), progressbar.OptionSetVisibility(term.IsTerminal(int(os.Stderr.Fd()))))}
}

func (b percentBar) show(done float64) { _ = b.bar.Set(min(int(100*done), 99)) }
func (b percentBar) remove()           { _ = b.bar.Finish() }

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
	File string `arg:"" help:"A new file, which only its owner can read."`
}

func (backupCmd) Help() string {
	return `The cluster serves throughout. Each key is saved at a value that it had during the run;
different keys are from different moments. The file is not encrypted.

Example:

	rmwpaxos backup monday.backup`
}

// Validate keeps a dash, which is standard input to set, from becoming a file's name.
func (c backupCmd) Validate() error {
	if c.File == "-" {
		return errors.New("a backup cannot go to standard output; give a file's name")
	}
	return nil
}

func (c backupCmd) Run(ctx context.Context) error {
	endpoint, err := c.endpoint()
	if err != nil {
		return err
	}
	bar := newPercentBar("reading keys")
	summary, err := backup.Take(ctx, backup.Remote(endpoint), c.File, bar.show)
	bar.remove()
	if err != nil {
		return err
	}
	if c.JSON {
		return printJSON(summary)
	}
	_, err = fmt.Printf("Saved %s of cluster %s to %s.\n", countKeys(summary.Keys), summary.Cluster, c.File)
	return err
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

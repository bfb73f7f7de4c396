package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/backup"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/units"
	"github.com/rmwpaxos/rmwpaxos/pmem"
)

type checkCmd struct {
	reportFlags
	Path string `arg:"" help:"A data file or DAX device that no replica has open, a backup, or - for a backup on standard input."`
}

func (checkCmd) Help() string {
	return `Example:

	rmwpaxos check /var/lib/rmwpaxos/data.rmw

Exits with 1, and names the damage, unless the file is whole. It changes nothing.`
}

func (c checkCmd) Run(ctx context.Context) error {
	file, err := openBackup(ctx, c.Path)
	if err == nil {
		defer file.Close()
		if file.IsBackup() {
			return c.checkBackup(ctx, file)
		}
	} else if c.Path == "-" || isPipe(c.Path) {
		return err
	}
	return c.checkDataFile()
}

func (c checkCmd) checkBackup(ctx context.Context, file *backup.File) error {
	summary, damage := file.Check(ctx)
	if ctx.Err() != nil {
		return errors.New("interrupted")
	}
	if damage != nil {
		return fmt.Errorf("%s: %w", file.Name, damage)
	}
	if c.JSON {
		return printJSON(struct {
			OK     bool           `json:"ok"`
			Path   string         `json:"path"`
			Backup backup.Summary `json:"backup"`
		}{true, c.Path, summary})
	}
	kind := "a backup"
	if summary.Salvaged {
		kind = "a salvage"
	}
	_, err := fmt.Printf("%s: %s of %s of cluster %s, saved at %s\nok: no damage\n",
		file.Name, kind, countKeys(summary.Keys), summary.Cluster, summary.Taken.Format(time.RFC3339))
	return err
}

func (c checkCmd) checkDataFile() error {
	report, err := pmem.Check(c.Path)
	if err != nil {
		return err
	}
	if c.JSON {
		err = printJSON(struct {
			OK bool `json:"ok"`
			pmem.Report
		}{report.OK(), report})
	} else {
		printCheck(report)
	}
	if err == nil && !report.OK() {
		return exitStatus(exitFailure)
	}
	return err
}

func printCheck(r pmem.Report) {
	fmt.Printf("%s: format %d, %d of %d slots used, values up to %s\n", r.Path, r.FormatVersion, r.Used, r.Registers, units.Size(r.MaxValue))
	for _, problem := range r.Problems {
		fmt.Printf("  - %s\n", problem)
	}
	if r.Unlisted > 0 {
		fmt.Printf("  - and %d more\n", r.Unlisted)
	}
	switch {
	case r.OK():
		fmt.Println("ok: no damage")
	case r.Distrust != "":
		fmt.Printf("untrusted: %s\nStart the replica, then run `rmwpaxos member replace NAME`.\n", r.Distrust)
	default:
		fmt.Println("damaged: start the replica, which repairs the file from its other copies and from a quorum of the other voters")
	}
}

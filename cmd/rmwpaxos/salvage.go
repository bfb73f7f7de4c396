package main

import (
	"cmp"
	"context"
	"fmt"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/backup"
)

type salvageCmd struct {
	reportFlags
	Out       string   `arg:"" placeholder:"FILE" help:"The new backup file."`
	DataFiles []string `arg:"" name:"datafile" placeholder:"PATH" sep:"none" help:"Every data file that is left, with its replica stopped."`
}

func (salvageCmd) Help() string {
	return `Acknowledged writes may be missing.

Example:

	rmwpaxos salvage rescued.backup /var/lib/rmwpaxos/data.rmw

For a cluster that has lost a majority of its voters for good. The data files are only read.
The report says what may be missing. Restore the result into a new cluster.`
}

func (c salvageCmd) Run(ctx context.Context) error {
	bar := newPercentBar("reading slots")
	salvaged, err := backup.Salvage(ctx, c.Out, c.DataFiles, bar.show)
	bar.remove()
	if err != nil {
		return err
	}
	if c.JSON {
		return printJSON(salvaged)
	}
	fmt.Printf("Salvaged %s of cluster %s to %s.\n", countKeys(salvaged.Backup.Keys), salvaged.Backup.Cluster, c.Out)
	for _, caveat := range salvaged.Caveats {
		fmt.Printf("  - %s\n", caveat)
	}
	for _, d := range salvaged.Damaged {
		fmt.Printf("damaged: %s, slot %d, key %s\n", d.File, d.Slot, cmp.Or(d.Key, "unknown"))
	}
	_, err = fmt.Println("To use it, stop the old cluster for good, found a new one, and run `rmwpaxos restore` there.")
	return err
}

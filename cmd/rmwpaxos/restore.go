package main

import (
	"context"
	"fmt"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/backup"
)

type restoreCmd struct {
	clientFlags
	reportFlags
	Resume bool   `help:"Finish an interrupted restore."`
	File   string `arg:"" help:"A file made by backup or salvage, or - for standard input."`
}

func (restoreCmd) Help() string {
	return `A dash means standard input. Stop the old cluster first, and keep clients away until the end.

Example:

	rmwpaxos restore monday.backup

Nothing changes unless the file is whole, the cluster is empty, and the keys and values fit.
Fencing tokens go on at least 2^32 above the highest in the backup, and further the older it is. Standard input is first copied to a temporary file, under TMPDIR.`
}

func (c restoreCmd) Run(ctx context.Context) error {
	endpoint, err := c.endpoint()
	if err != nil {
		return err
	}
	file, err := openBackup(ctx, c.File)
	if err != nil {
		return err
	}
	defer file.Close()
	bar := newPercentBar("writing keys")
	restored, err := file.Restore(ctx, backup.Remote(endpoint), c.Resume, bar.show)
	bar.remove()
	if err != nil {
		return err
	}
	if from := restored.Backup; c.JSON {
		err = printJSON(restored)
	} else {
		_, err = fmt.Printf("Restored %s of cluster %s, saved at %s.\nVersions and fencing tokens are now above %d.\n",
			countKeys(from.Keys-restored.Conflicts), from.Cluster, from.Taken.Format(time.RFC3339), restored.Floor)
	}
	if err == nil && restored.Conflicts > 0 {
		complain(fmt.Errorf("left out %s that held other values already; for an exact copy, restore into a new cluster that no client uses",
			countKeys(restored.Conflicts)))
		return exitStatus(exitFailure)
	}
	return err
}

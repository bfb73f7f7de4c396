package replica

import (
	"context"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/backup"
)

func (r *Replica) serveBackup(ctx context.Context, args [][]byte) ([]byte, error) {
	return backup.Serve(ctx, r.loop, args)
}

// ForBackup is the cluster as this replica serves it, with or without a Redis port.
func (r *Replica) ForBackup() backup.Cluster {
	return backup.Local{Status: r.Status, Serve: r.serveBackup}
}

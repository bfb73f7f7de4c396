package backup

import (
	"context"
	"fmt"
	"strconv"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

// Take writes a live cluster's keys to a new file, each at a value that it had during the run.
func Take(ctx context.Context, cluster Cluster, path string, progress Progress) (Summary, error) {
	s, err := connect(ctx, cluster)
	if err != nil {
		return Summary{}, err
	}
	defer s.close()
	id, err := strconv.ParseUint(s.status.Cluster, 16, 64)
	if err != nil {
		return Summary{}, fmt.Errorf("the replica's cluster id: %w", err)
	}
	return create(path, paxos.ClusterID(id), func(w *writer) error {
		highest, err := s.walk(ctx, progress, w.add)
		w.sawVersion(highest)
		return err
	})
}

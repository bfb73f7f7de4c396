package backup

import (
	"context"
	"fmt"
	"io"
	"strconv"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

// Take writes a live cluster's keys to a new file, each at a value that it had during the run.
func Take(ctx context.Context, cluster Cluster, path string, progress Progress) (Summary, error) {
	return take(ctx, cluster, progress, func(id paxos.ClusterID, fill func(*writer) error) (Summary, error) { return create(path, id, fill) })
}

// Stream is Take to a writer. What a failure leaves there lacks the checksum, so it cannot be restored.
func Stream(ctx context.Context, cluster Cluster, out io.Writer, progress Progress) (Summary, error) {
	return take(ctx, cluster, progress, func(id paxos.ClusterID, fill func(*writer) error) (Summary, error) { return encode(out, id, fill) })
}

func take(ctx context.Context, cluster Cluster, progress Progress, save func(paxos.ClusterID, func(*writer) error) (Summary, error)) (Summary, error) {
	s, err := connect(ctx, cluster)
	if err != nil {
		return Summary{}, err
	}
	defer s.close()
	id, err := strconv.ParseUint(s.status.Cluster, 16, 64)
	if err != nil {
		return Summary{}, fmt.Errorf("the replica's cluster id: %w", err)
	}
	return save(paxos.ClusterID(id), func(w *writer) error {
		highest, err := s.walk(ctx, progress, w.add)
		w.sawVersion(highest)
		return err
	})
}

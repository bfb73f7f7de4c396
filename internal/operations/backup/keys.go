package backup

import (
	"context"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// EachKey hands visit every key that a client would find, whichever replica is its home. A key is good until visit returns.
func EachKey(ctx context.Context, cluster Cluster, visit func(key []byte)) error {
	s, err := connect(ctx, cluster)
	if err != nil {
		return err
	}
	defer s.close()
	var codec register.Codec
	_, err = s.walk(ctx, func(float64) {}, func(e entry) error {
		value, err := e.value(&codec)
		if err == nil && value.Kind != register.Absent && register.CheckKey(e.key) == nil {
			visit(e.key)
		}
		return err
	})
	return err
}

package rmwpaxos_test

import (
	"iter"
	"testing"

	"github.com/rmwpaxos/rmwpaxos"
)

func TestAnEmbeddedWatcherMayStartBeforeItsCluster(t *testing.T) {
	t.Parallel()
	c := newEmbeddedCluster(t, 3)
	a, ends := c.open(0, 3), make(chan error)
	for _, changes := range []iter.Seq2[rmwpaxos.Change, error]{a.Watch(c.ctx, "p/k"), a.WatchPrefix(c.ctx, "p/")} {
		go func() {
			for change, err := range changes {
				if err != nil || string(change.Value) == "v" {
					ends <- err
					return
				}
			}
		}()
	}
	b := c.open(1, 3)
	c.open(2, 3)
	c.countTo(b, 1)
	for _, err := range []error{b.Write(c.ctx, "p/k", []byte("v")), <-ends, <-ends} {
		if err != nil {
			t.Error(err)
		}
	}
}

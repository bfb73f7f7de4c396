package prefix

import (
	"errors"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core/coretest"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/upkeep"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/watch"
)

func TestAScanGoesNoFurtherOnceItsFeedIsClosed(t *testing.T) {
	s, feed := coretest.New(t), &watch.Feed{}
	write := s.A.Start(register.Update, "v")
	if s.Run(50 * time.Millisecond); !write.Ended || write.Err != nil {
		t.Fatalf("the write: %+v", write)
	}
	// The first news asks for the scan.
	s.Client.AfterAwait = func() { s.Client.Watches().Close(feed, upkeep.ErrStopped) }
	err := Follow(s.Client, feed, func(c Change) bool {
		t.Errorf("it has gone on to list and read %q", c.Key)
		return true
	})
	if !errors.Is(err, upkeep.ErrStopped) {
		t.Errorf("it ends with %v", err)
	}
}

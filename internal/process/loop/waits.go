package loop

import (
	"context"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/prefix"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/upkeep"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/watch"
)

// post has the loop run f soon, after all that was posted before, unless it has stopped.
func (s *stepper) post(f func(*core.Core)) (posted bool) {
	s.inboxMu.Lock()
	if posted = !s.stopped; posted {
		s.errands = append(s.errands, f)
	}
	s.inboxMu.Unlock()
	if posted {
		s.wake()
	}
	return posted
}

// Begin implements register.Waits.
func (l *Loop) Begin(w *register.Wait) {
	if !l.stepperOf(w.Key).post(func(c *core.Core) { c.Watches().Begin(w) }) {
		w.Err, w.Over, w.Parked = errClosed, false, false
		w.Done()
	}
}

// End implements register.Waits.
func (l *Loop) End(w *register.Wait) {
	l.stepperOf(w.Key).post(func(c *core.Core) { c.Watches().End(w) })
}

// Summon implements register.Waits.
func (l *Loop) Summon(w *register.Witness) (summoned bool) {
	l.stepperOf(w.Key).with(func(c *core.Core) { summoned = c.Summon(w) })
	return summoned
}

// Dismiss implements register.Waits.
func (l *Loop) Dismiss(w *register.Witness) {
	l.stepperOf(w.Key).post(func(c *core.Core) { c.Watches().Dismiss(w) })
}

// Follow is prefix.Follow until ctx ends.
func (l *Loop) Follow(ctx context.Context, keyPrefix string, yield func(prefix.Change) bool) error {
	feed := &watch.Feed{Prefix: keyPrefix}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	context.AfterFunc(ctx, func() { l.stepper.post(func(c *core.Core) { c.Watches().Close(feed, upkeep.ErrStopped) }) })
	wanted := true
	err := prefix.Follow(l.client(ctx), feed, func(change prefix.Change) bool {
		if ctx.Err() == nil {
			wanted = yield(change)
		}
		return wanted && ctx.Err() == nil
	})
	if wanted && ctx.Err() != nil {
		return ctx.Err()
	}
	return err
}

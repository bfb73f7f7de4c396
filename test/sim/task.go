package sim

import (
	"iter"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/upkeep"
)

// task is an upkeep.Host. Its work is a coroutine, which runs only when the agenda says so.
type task struct {
	process *process
	yield   func(struct{}) bool
	resume  func()
	stop    func()
}

func (p *process) spawn(work func(upkeep.Host)) {
	t := &task{process: p}
	next, stop := iter.Pull(func(yield func(struct{}) bool) {
		t.yield = yield
		work(t)
	})
	run := func() { next() }
	t.resume, t.stop = func() { p.whenFree(run) }, stop
	p.tasks = append(p.tasks, t)
	p.host.w.after(0, t.resume)
}

// Await implements upkeep.Host.
func (t *task) Await(start func(c *core.Core, done func())) error {
	p, w := t.process, t.process.host.w
	if p.dead() {
		return upkeep.ErrStopped
	}
	var ended, waiting bool
	p.with(func(c *core.Core) {
		start(c, func() {
			if ended = true; waiting {
				w.after(w.lag(), t.resume)
			}
		})
	})
	switch {
	case !ended || p.dead():
		waiting = true
		return t.wait()
	// A goroutine can be held up between any two calls.
	case w.storming && w.chance(0.2):
		return t.Sleep(0)
	}
	return nil
}

// Sleep implements upkeep.Host.
func (t *task) Sleep(d time.Duration) error {
	t.process.host.w.after(d+t.process.host.w.lag(), t.resume)
	return t.wait()
}

// lag is how long a goroutine takes to be run.
func (w *world) lag() time.Duration {
	if w.storming && w.chance(w.profile.straggling) {
		return w.between(w.profile.latency, w.profile.maxDelay)
	}
	return w.upTo(w.profile.latency)
}

func (t *task) wait() error {
	if !t.yield(struct{}{}) {
		return upkeep.ErrStopped
	}
	return nil
}

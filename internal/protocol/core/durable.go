package core

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/network/link"
	"github.com/rmwpaxos/rmwpaxos/pmem"
)

// Whatever shows the store's state is held until that state is durable. On persistent
// memory that is within the step. A disk says so in a later one, and only the held messages wait.

const (
	// maxHeldBytes bounds those messages. Requests beyond it are dropped, and will be resent.
	maxHeldBytes = 16 << 20
	// persistSample says that one persist in so many is timed, where reading the clock would cost a good part of it.
	persistSample = 16

	// A disk is as slow as the quickest of its last few batches, unless those are older than
	// diskMemory, or one has been waiting for stuckTime.
	diskMemory = 10 * time.Second
	stuckTime  = time.Second
	// restTime without a batch has the slots written back.
	restTime = time.Second
)

// pending is what waits for the store.
type pending struct {
	held messages
	then []func()
	// batches are with the disk. The messages and functions behind those of the last belong to none yet.
	batches []diskBatch
	durable pmem.Mark
	// waits says that there are batches, for other loops to see.
	waits atomic.Bool
	// count is that of the stamp in the durable record.
	count uint64

	lastTimes [4]time.Duration
	lastEnded time.Duration
}

type diskBatch struct {
	mark  pmem.Mark
	since time.Duration
	count uint64
	// held and then count what waits for this batch or an earlier one.
	held, then int
}

func (p *pending) last() (b diskBatch) {
	if n := len(p.batches); n > 0 {
		return p.batches[n-1]
	}
	return diskBatch{mark: p.durable}
}

// overloaded reports whether the store should be given no more work for now.
func (c *Core) overloaded() bool {
	return len(c.pending.held.bytes) >= maxHeldBytes || c.store != nil && c.store.Backlogged()
}

// owesPersist reports whether anything waits for a batch that could be handed over now.
func (c *Core) owesPersist() bool {
	p := &c.pending
	if len(p.batches) == 0 {
		return !p.held.empty() || len(p.then) > 0
	}
	last := p.last()
	return (len(p.held.ends) > last.held || len(p.then) > last.then) && !c.store.Backlogged()
}

// WhenDurable calls f once all that the core has stored is durable, or never can be. It must not call back into the core.
func (c *Core) WhenDurable(f func()) { c.pending.then = append(c.pending.then, f) }

// Held is the number of messages that wait for the store.
func (c *Core) Held() int { return len(c.pending.held.ends) }

// Failure is why the store can no longer be written, or nil.
func (c *Core) Failure() error { return c.failure }

// persist ends a batch. It is the only way out for anything that shows the store's state.
func (c *Core) persist() {
	p := &c.pending
	if len(p.batches) > 0 && c.store.Backlogged() {
		return
	}
	c.submitOthers()
	switch mark := c.submit(); {
	case mark > p.last().mark:
		p.batches = append(p.batches, diskBatch{mark: mark, since: c.now})
		fallthrough
	case len(p.batches) > 0:
		b := &p.batches[len(p.batches)-1]
		b.count, b.held, b.then = c.record.Count, len(p.held.ends), len(p.then)
		p.waits.Store(true)
		c.pollDisk()
	default:
		c.release(diskBatch{count: c.record.Count, held: len(p.held.ends), then: len(p.then)})
	}
}

func (c *Core) submit() pmem.Mark {
	if c.store == nil || c.failure != nil {
		return 0
	}
	var start time.Duration
	dirty := c.store.Dirty()
	timed := dirty && c.o.Stopwatch != nil && c.stats.Persists%persistSample == 0
	if timed {
		start = c.o.Stopwatch()
	}
	mark, err := c.store.Submit()
	if timed {
		c.stats.PersistTime += persistSample * (c.o.Stopwatch() - start)
	}
	if dirty {
		c.stats.Persists++
	}
	if err != nil {
		c.fail(err)
		return 0
	}
	return mark
}

// pollDisk releases what has become durable, and reports whether there was any.
func (c *Core) pollDisk() bool {
	if c.store == nil || c.failure != nil {
		return false
	}
	p := &c.pending
	durable, err := c.store.Poll()
	if err != nil {
		c.fail(err)
		return true
	}
	if durable > p.durable {
		p.durable = durable
		c.wakeWaiting()
	}
	ended := 0
	for ; ended < len(p.batches) && p.batches[ended].mark <= durable; ended++ {
		c.stats.PersistTime += c.now - p.batches[ended].since
	}
	if ended == 0 {
		return false
	}
	copy(p.lastTimes[1:], p.lastTimes[:])
	p.lastTimes[0], p.lastEnded = c.now-p.batches[0].since, c.now
	b := p.batches[ended-1]
	p.batches = slices.Delete(p.batches, 0, ended)
	p.waits.Store(len(p.batches) > 0)
	for i := range p.batches {
		p.batches[i].held -= b.held
		p.batches[i].then -= b.then
	}
	c.release(b)
	return true
}

// wakeWaiting is for a loop that has news of the disk, which all share.
func (c *Core) wakeWaiting() {
	for _, l := range c.loops {
		if l != c && l.pending.waits.Load() {
			c.o.Crew.Wake(l.loop)
		}
	}
}

func (c *Core) release(b diskBatch) {
	p := &c.pending
	p.count = b.count
	p.held.drainFirst(b.held, c.answer)
	if b.then > 0 {
		for _, f := range p.then[:b.then] {
			f()
		}
		p.then = slices.Delete(p.then, 0, b.then)
	}
}

func (c *Core) sendAnswer(to link.Origin, msg []byte) {
	if to == c.self() {
		c.dispatch(to, msg)
	} else {
		c.link.Reply(to, msg)
	}
}

// dropHeld forgets the messages that have not left.
func (p *pending) dropHeld() {
	p.held.clear()
	for i := range p.batches {
		p.batches[i].held = 0
	}
}

// fail ends the voting for good, since the kernel may have dropped what it could not write.
func (c *Core) fail(err error) {
	c.failure, c.pending.batches = err, nil
	if c.pending.dropHeld(); c.loop != 0 {
		// A failure of one part of the store is one of all.
		c.o.Crew.Wake(0)
		return
	}
	c.o.Log.Error("this member has stopped voting: its data file cannot be written; mend the disk and restart it", "error", err)
	c.changed()
}

// awaitDisk is for a core that stops.
func (c *Core) awaitDisk() {
	if c.persist(); len(c.pending.batches) > 0 {
		_ = c.o.Store.Persist() // Poll reports a failure too.
		c.pollDisk()
	}
}

func (c *Core) restDisk() {
	lately := func(l *Core) bool { return c.now-l.pending.lastEnded <= restTime }
	if c.store != nil && !slices.ContainsFunc(c.loops, lately) {
		c.store.Rest()
	}
}

// diskTime is how long the disk takes for this loop's batches. It is zero without one.
func (c *Core) diskTime() time.Duration {
	switch p := &c.pending; {
	case len(p.batches) > 0 && c.now-p.batches[0].since >= stuckTime:
		return c.now - p.batches[0].since
	case c.now-p.lastEnded < diskMemory:
		return slices.Min(p.lastTimes[:])
	}
	return 0
}

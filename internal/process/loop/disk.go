package loop

import (
	"sync/atomic"
	"time"

	"github.com/rmwpaxos/rmwpaxos/pmem"
)

// The store's tasks wait for the disk on goroutines of their own. But handing a batch to one and back
// costs as much as a quick disk's write. So a loop with nothing else to do makes such a write itself,
// and the work that arrives meanwhile makes one batch. If the write is late, a deputy becomes the loop.

const (
	// quickWrite is the longest that a quick disk takes. The deputy takes over after one to two of those.
	quickWrite = 2 * time.Millisecond
	// lateWrites in a row make a disk slow, and one quick write undoes that.
	lateWrites = 3
	// loneReplies is the most that one client's write and a heartbeat leave waiting.
	loneReplies = 2
)

type disk struct {
	// offered says that the step under way may keep a write, and kept is that write. The stepper's lock guards both.
	offered bool
	kept    *pmem.Task

	// used says that the store has a disk, and late how many of its last writes were not quick.
	used atomic.Bool
	late atomic.Int64
	// writes is odd while the loop's goroutine is in one.
	writes    atomic.Uint64
	hasDeputy atomic.Bool
}

func (s *stepper) startTask(t *pmem.Task) {
	if d := &s.disk; t.IsBatch() && d.offered && d.late.Load() < lateWrites {
		d.kept, d.offered = t, false
	} else {
		s.handOver(t)
	}
}

func (s *stepper) handOver(t *pmem.Task) {
	go func() {
		s.runTask(t)
		s.wake()
	}()
}

func (s *stepper) runTask(t *pmem.Task) {
	start := s.clock.monotonic()
	if t.Run(); !t.IsBatch() {
		return
	}
	if s.disk.used.Store(true); s.clock.monotonic()-start > quickWrite {
		s.disk.late.Add(1)
	} else {
		s.disk.late.Store(0)
	}
}

// write makes a write on the loop's goroutine, and reports whether that is still the loop's.
func (s *stepper) write(t *pmem.Task) bool {
	d := &s.disk
	number := d.writes.Add(1)
	if !d.hasDeputy.Swap(true) {
		s.goroutines.Go(s.deputise)
	}
	if s.runTask(t); d.writes.CompareAndSwap(number, number+1) {
		return true
	}
	s.wake()
	return false
}

// deputise watches the loop's writes, for as long as there are any.
func (s *stepper) deputise() {
	d := &s.disk
	for {
		seen := d.writes.Load()
		if time.Sleep(quickWrite); d.writes.Load() != seen {
			continue
		}
		if d.hasDeputy.Store(false); seen%2 == 1 && d.writes.CompareAndSwap(seen, seen+1) {
			s.run()
			return
		}
		// A write that began just now has counted on this deputy.
		if d.writes.Load() == seen || d.hasDeputy.Swap(true) {
			return
		}
	}
}

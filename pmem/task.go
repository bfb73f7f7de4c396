package pmem

import (
	"sync"
	"sync/atomic"
)

// Task is a store's work that waits for the disk. It touches nothing that the store does meanwhile.
type Task struct {
	mu    sync.Mutex
	work  func() error
	err   error
	ended atomic.Bool
	// busy is the store's own: a part has started the task, and not seen it end.
	busy  bool
	batch bool
}

// Run does the work, on any goroutine, and returns once it is done.
func (t *Task) Run() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if work := t.work; work != nil {
		t.work, t.err = nil, work()
		t.ended.Store(true)
	}
}

// IsBatch reports whether it is the one write that makes a batch durable.
func (t *Task) IsBatch() bool { return t.batch }

// collect reports, once, that the task has ended.
func (t *Task) collect() (ended bool, err error) {
	if !t.busy || !t.ended.Load() {
		return false, nil
	}
	t.busy = false
	t.ended.Store(false)
	return true, t.err
}

// delegate starts a task elsewhere. Without one, a part runs its tasks itself.
type delegate func(*Task)

func (d delegate) start(t *Task, work func() error) {
	t.mu.Lock()
	t.busy, t.work = true, work
	t.mu.Unlock()
	if d == nil {
		t.Run()
	} else {
		d(t)
	}
}

// Delegate keeps the part from waiting for its disk, but in Persist and Close. From now on it hands each task
// that it starts to start. A store has at most four at a time. Whenever one has run, Poll is due on every part that waits.
func (s *Store) Delegate(start func(*Task)) {
	s.delegate = start
	if s.ring != nil && s == s.parts[0] {
		s.warmCache()
	}
}

// warmCache has the slots and the cells read into the page cache, where the store finds them without waiting.
func (s *Store) warmCache() {
	l, slots, cells := s.layout, s.header.unformattedSlot, s.header.unformattedCell
	prefetch := func(from, to int64) {
		for ; from < to && !s.closing.Load(); from += prefetchStep {
			s.medium.Prefetch(Span{from, min(prefetchStep, to-from)})
		}
	}
	s.delegate.start(&s.warming, func() error {
		for g := range l.groups(max(slots, 1) - 1) {
			prefetch(g.heads, g.heads+g.slots()*sectorSize)
		}
		for _, e := range l.extents {
			prefetch(e.cellsAt(), min(e.end(), e.cellsAt()+(int64(cells)-int64(e.firstCell))*cellSize))
		}
		return nil
	})
}

// prefetchStep is the most that every kernel reads ahead on one hint.
const prefetchStep = 128 << 10

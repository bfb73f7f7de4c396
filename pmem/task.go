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
	// busy is the store's own: it has started the task, and not seen it end.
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
	return true, t.err
}

type tasks struct {
	// delegate is nil while the store does its tasks itself.
	delegate func(*Task)
	warming  Task
	closing  atomic.Bool
}

func (ts *tasks) start(t *Task, work func() error) {
	t.mu.Lock()
	t.busy, t.work = true, work
	t.ended.Store(false)
	t.mu.Unlock()
	if ts.delegate == nil {
		t.Run()
	} else {
		ts.delegate(t)
	}
}

// Delegate keeps the store from waiting for its disk, but in Persist and Close. From now on it
// hands each task to start, at most four at a time. Poll is due whenever one has run.
func (s *Store) Delegate(start func(*Task)) {
	s.tasks.delegate = start
	if s.ring != nil {
		s.warmCache()
	}
}

// warmCache has the slots and the cells read into the page cache, where the store finds them without waiting.
func (s *Store) warmCache() {
	l, slots, cells := s.layout, s.header.unformattedSlot, s.header.unformattedCell
	prefetch := func(from, to int64) {
		for ; from < to && !s.tasks.closing.Load(); from += prefetchStep {
			s.medium.Prefetch(Span{from, min(prefetchStep, to-from)})
		}
	}
	s.tasks.start(&s.tasks.warming, func() error {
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

// Package logqueue stands between code that serves and a log that may block.
// Logging only joins a bounded queue; what does not fit is dropped and counted.
package logqueue

import (
	"context"
	"log/slog"
	"sync"
	"time"
)

const (
	// capacity is how many lines may wait.
	capacity = 1024
	// flushTime is how long Close waits for them.
	flushTime = time.Second
	// stuckAfter is how long one line may take before the log counts as stuck.
	stuckAfter = 2 * time.Second
)

// Queue hands lines to a log in order, on a goroutine that runs only while some wait.
type Queue struct {
	out slog.Handler

	mu    sync.Mutex
	lines []line
	// drained is nil while no goroutine runs, and is closed when it ends.
	drained chan struct{}
	// writingSince is when that goroutine took its current line.
	writingSince time.Time
	// lowest is the lowest level that out was last seen to want.
	lowest             slog.Level
	dropped, announced uint64
	closed             bool
}

type line struct {
	to     slog.Handler
	record slog.Record
}

// New returns a queue in front of log, which may be nil.
func New(log *slog.Logger) *Queue {
	if log == nil {
		return &Queue{out: slog.DiscardHandler, closed: true}
	}
	return &Queue{out: log.Handler(), lowest: slog.LevelInfo}
}

// Logger never waits. Values are formatted later, so they must not change once they are logged.
func (q *Queue) Logger() *slog.Logger { return slog.New(handler{q, q.out}) }

// Dropped counts the lines that met a full queue, or that the log failed to write.
// Stuck reports that the log takes no lines now.
func (q *Queue) Dropped() (lines uint64, stuck bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.dropped, q.dropped > q.announced || q.drained != nil && time.Since(q.writingSince) > stuckAfter
}

// Close waits up to flushTime for the lines in the queue, and discards the rest and all later ones.
func (q *Queue) Close() {
	q.mu.Lock()
	q.closed = true
	drained := q.drained
	q.mu.Unlock()
	if drained == nil {
		return
	}
	select {
	case <-drained:
	case <-time.After(flushTime):
		q.mu.Lock()
		defer q.mu.Unlock()
		q.lines, q.announced = nil, q.dropped
	}
}

func (q *Queue) add(l line) {
	q.mu.Lock()
	defer q.mu.Unlock()
	switch {
	case q.closed:
	case q.drained == nil:
		// Even a line below the level goes through, so that a change of the level is noticed.
		q.drained, q.writingSince = make(chan struct{}), time.Now()
		go q.drain(l)
	case l.record.Level < q.lowest:
	case len(q.lines) == capacity:
		q.dropped++
	default:
		q.lines = append(q.lines, l)
	}
}

func (q *Queue) drain(l line) {
	for more := true; more; l, more = q.next() {
		q.learnLevel()
		if !l.to.Enabled(context.Background(), l.record.Level) {
			continue
		}
		if l.to.Handle(context.Background(), l.record) == nil {
			q.announceDrops()
			continue
		}
		q.mu.Lock()
		q.dropped++
		q.mu.Unlock()
	}
}

// learnLevel asks on behalf of those who log, because even Enabled may wait for a handler's lock.
func (q *Queue) learnLevel() {
	level := slog.LevelDebug
	for level < slog.LevelError && !q.out.Enabled(context.Background(), level) {
		level += slog.LevelInfo - slog.LevelDebug
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	q.lowest = level
}

func (q *Queue) next() (l line, ok bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.lines) == 0 {
		close(q.drained)
		q.lines, q.drained = nil, nil
		return line{}, false
	}
	l, q.lines, q.writingSince = q.lines[0], q.lines[1:], time.Now()
	return l, true
}

// announceDrops says how many lines are missing, once the log has caught up.
func (q *Queue) announceDrops() {
	q.mu.Lock()
	dropped, missing, behind := q.dropped, q.dropped-q.announced, len(q.lines) > 0
	level := max(q.lowest, slog.LevelWarn)
	q.mu.Unlock()
	if missing == 0 || behind {
		return
	}
	record := slog.NewRecord(time.Now(), level, "dropped lines that the log did not take", 0)
	record.AddAttrs(slog.Uint64("lines", missing))
	if q.out.Handle(context.Background(), record) == nil {
		q.mu.Lock()
		defer q.mu.Unlock()
		q.announced = max(q.announced, dropped)
	}
}

type handler struct {
	queue *Queue
	to    slog.Handler
}

func (handler) Enabled(context.Context, slog.Level) bool { return true }

func (h handler) Handle(_ context.Context, record slog.Record) error {
	h.queue.add(line{h.to, record.Clone()})
	return nil
}

func (h handler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return handler{h.queue, h.to.WithAttrs(attrs)}
}

func (h handler) WithGroup(name string) slog.Handler { return handler{h.queue, h.to.WithGroup(name)} }

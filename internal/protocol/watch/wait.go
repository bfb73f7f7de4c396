package watch

import (
	"container/list"
	"fmt"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

const (
	// maxRunning keeps a reread of everything from crowding out the clients' requests.
	maxRunning = 512
	// maxSpare bounds the waits that are kept for use again. A watcher begins one after each change.
	maxSpare = 1 << 14
	// farthestAlarm keeps the arithmetic in range.
	farthestAlarm = 24 * time.Hour
)

var (
	errTooManyWatchers = fmt.Errorf("%w: overloaded, with %d watchers and waiters", register.ErrUnavailable, maxWatchers)
	// A key's loop depends on the cluster's id.
	errMisplaced = fmt.Errorf("%w: this replica has only just joined its cluster; wait again", register.ErrUncertain)
)

// waitState says what a wait is waiting for.
type waitState uint8

const (
	// parked waits for a hint or an alarm.
	parked waitState = iota
	// queued is among the hub's ready waits.
	queued
	// running has a request in flight.
	running
)

// wait is a register.Wait that has not ended.
type wait struct {
	*register.Wait
	hub *Hub
	// topic may be nil until it has been parked.
	topic *topic
	place *list.Element
	state waitState
	// ending says that End was called.
	ending bool
	// began is the first reading of the clock after Begin, or never.
	began time.Duration

	request register.Request
	run     func()
	// seen is the version that the last run left, and due is the Waiter's word on that.
	seen uint64
	due  int64
	// While it is running, hinted is the highest version worth a run, and doubted asks for one in any case.
	hinted  uint64
	doubted bool
}

// Begin implements register.Waits.
func (h *Hub) Begin(request *register.Wait) {
	request.Err, request.Over, request.Parked, request.Asked = register.CheckKey(request.Key), false, false, 0
	if h.stats.Watchers >= maxWatchers {
		request.Err = errTooManyWatchers
	}
	if request.Err != nil {
		request.Done()
		return
	}
	w := h.newWait()
	*w = wait{Wait: request, hub: h, began: never, request: register.Request{Key: request.Key, Op: w}, run: w.run}
	h.stats.Watchers++
	// Many waits are over after one run, so none starts a topic before that.
	if w.topic = h.topics.keys[string(w.Key)]; w.topic != nil {
		w.place = w.topic.watchers.PushBack(w)
	}
	h.waits[request] = w
	w.wake(w.Mode)
}

func (h *Hub) newWait() *wait {
	if last := len(h.spare) - 1; last >= 0 {
		w := h.spare[last]
		h.spare = h.spare[:last]
		return w
	}
	w := new(wait)
	w.run = h.host.Runner(&w.request, w.ran)
	return w
}

// End implements register.Waits.
func (h *Hub) End(request *register.Wait) {
	if w := h.waits[request]; w != nil {
		if w.ending = true; w.state == parked {
			w.stop(nil)
		}
	}
}

// HasRuns reports whether the next Advance submits any.
func (h *Hub) HasRuns() bool { return len(h.ready) > 0 && h.running < maxRunning }

func (h *Hub) startRuns() {
	for h.HasRuns() {
		w := h.ready[0]
		h.ready[0], h.ready = nil, h.ready[1:]
		if w.ending && w.Parked {
			w.stop(nil)
			continue
		}
		w.began = min(w.began, h.now)
		w.state, w.hinted, w.doubted, w.Asked = running, 0, false, h.now-w.began
		h.running++
		w.run()
	}
}

// wake queues a parked wait for a run.
func (w *wait) wake(mode register.Mode) {
	w.state, w.request.Mode = queued, mode
	w.hub.ready = append(w.hub.ready, w)
}

// Apply implements register.Op.
func (w *wait) Apply(old register.Value, env register.Env) (next register.Value, write bool) {
	next, write, w.Over = w.Waiter.Step(old, env)
	if w.seen = env.Revision; write {
		old, w.seen = next, env.Next
	}
	if !w.Over {
		w.due = w.Waiter.Due(old, env)
	}
	return next, write
}

func (w *wait) ran() {
	h := w.hub
	h.running--
	w.state, w.Over = parked, w.Over && w.request.Err == nil
	if w.request.Err != nil || w.Over {
		w.stop(w.request.Err)
		return
	}
	if w.topic == nil && !h.host.Serves(w.Key) {
		w.stop(errMisplaced)
		return
	}
	if w.Park(); w.ending {
		w.stop(nil)
		return
	}
	if w.topic == nil {
		// It has had no hints so far.
		w.topic, w.place = h.join(paxos.Topic{Name: string(w.Key)}, w)
		w.doubted = true
	}
	switch {
	case w.hinted > w.seen:
		w.wake(w.Mode)
	case w.doubted:
		w.wake(register.Read)
	}
	h.setDue(w.topic, w.due)
}

func (h *Hub) setDue(t *topic, due int64) {
	if due != register.Never {
		left := min(max(due-h.host.Time().Earliest(), 1), farthestAlarm.Milliseconds())
		h.setAlarm(t, h.now+time.Duration(left)*time.Millisecond)
	}
}

// reread expects to find nothing, so it leaves the key's writer its fast writes.
func (w *wait) reread() { w.runAgain(register.Read) }

// ring runs all of a key's waits in one batch, so those that write now and then fall into step.
func (w *wait) ring() { w.runAgain(w.Mode) }

func (w *wait) runAgain(mode register.Mode) {
	if w.doubted = true; w.state == parked {
		w.wake(mode)
	}
}

func (w *wait) hint(version uint64) {
	if w.hinted = max(w.hinted, version); w.state == parked {
		w.wake(w.Mode)
	}
}

func (w *wait) stop(cause error) {
	w.Err, w.hub.woke = cause, true
	delete(w.hub.waits, w.Wait)
	if w.hub.stats.Watchers--; w.topic != nil {
		w.hub.leave(w.topic, w.place)
	}
	done := w.Done
	if h := w.hub; len(h.spare) < maxSpare {
		*w, h.spare = wait{run: w.run}, append(h.spare, w)
	}
	done()
}

// hintKey wakes the waits that have something to do on a state. If it is not shown, that is all of them.
func (h *Hub) hintKey(key []byte, version uint64, stored []byte, shown bool) {
	t := h.topics.keys[string(key)]
	if t == nil || t.watchers.Len() == 0 {
		return
	}
	// What a running wait has seen so far may be of a run that will not count.
	isNews := func(w *wait) bool { return w.state == running || w.state == parked && version > w.seen }
	look := register.Request{Op: register.OpFunc(func(v register.Value, env register.Env) (register.Value, bool) {
		each(&t.watchers, func(w *wait) {
			if !isNews(w) {
				return
			}
			if due := w.Waiter.Due(v, env); due <= env.Earliest() {
				w.hint(version)
			} else {
				h.setDue(t, due)
			}
		})
		return v, false
	})}
	if shown {
		h.batch.Begin(stored, register.Env{Time: h.host.Time(), Version: version, Next: version + 1}, h.host.MaxValue())
		h.batch.Apply(&look)
	}
	if !shown || look.Err != nil {
		each(&t.watchers, func(w *wait) {
			if isNews(w) {
				w.hint(version)
			}
		})
	}
}

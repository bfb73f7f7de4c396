package sim

import "time"

type event struct {
	at time.Duration
	// order keeps events of one instant in the order in which they were added.
	order uint64
	run   func()
}

func (e *event) before(other *event) bool {
	return e.at < other.at || e.at == other.at && e.order < other.order
}

// agenda is a heap of events. That of container/heap would allocate for each.
type agenda struct {
	events []event
	added  uint64
}

func (a *agenda) add(at time.Duration, run func()) {
	a.added++
	e, i := event{at, a.added, run}, len(a.events)
	a.events = append(a.events, e)
	for ; i > 0 && e.before(&a.events[(i-1)/2]); i = (i - 1) / 2 {
		a.events[i] = a.events[(i-1)/2]
	}
	a.events[i] = e
}

func (a *agenda) take() event {
	size := len(a.events) - 1
	first, last, i := a.events[0], a.events[size], 0
	for child := 1; child < size; child = 2*i + 1 {
		if child+1 < size && a.events[child+1].before(&a.events[child]) {
			child++
		}
		if !a.events[child].before(&last) {
			break
		}
		a.events[i], i = a.events[child], child
	}
	a.events[i] = last
	a.events = a.events[:size]
	return first
}

func (w *world) after(d time.Duration, run func()) { w.agenda.add(w.now+d, run) }

// duringStorm is after, for what must not happen once the faults have stopped.
func (w *world) duringStorm(d time.Duration, run func()) {
	w.after(d, func() {
		if w.storming {
			run()
		}
	})
}

func (w *world) runFor(d time.Duration) {
	end := w.now + d
	for len(w.agenda.events) > 0 && w.agenda.events[0].at <= end {
		if w.events++; w.events > maxEvents {
			w.failf("the run spins: %d events", w.events)
		}
		e := w.agenda.take()
		w.now = e.at
		e.run()
	}
	w.now = end
}

// Package watch tells when a key is worth reading again. A Hub serves this process's
// waits and feeds, and a Notifier tells other processes' hubs of this acceptor's votes.
//
// A vote is only a hint, since its state may never be chosen. Whatever a watcher gets
// comes from a request like any other, so safety does not rest on this package.
//
// Why no change is missed: take a read that did not show a state which is now chosen. Some
// voter in its quorum voted for that state after it had answered. That is this process's
// own acceptor, whose votes the hub sees, or a voter at which the hub has a stream. Notices
// are numbered, so one that is lost shows as a gap. After a gap, after a stream starts or
// ends, and for as long as a voter has none, the hub reads again.
//
// It has no goroutine, lock, clock or randomness.
package watch

import (
	"container/heap"
	"container/list"
	"math"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

const (
	never = time.Duration(math.MaxInt64)
	// linger is how long a topic stays subscribed without a watcher, since the next wait often follows at once.
	linger = 5 * time.Second
	// maxTopics bounds the topics that linger, and maxWatchers the waits and feeds.
	maxTopics, maxWatchers = 1 << 16, 1 << 17
)

// Voter is another voter that is up.
type Voter struct {
	ID paxos.MemberID
	// Notifies is false for a release that takes no subscriptions.
	Notifies bool
}

// Host is the core, as a Hub sees it.
type Host interface {
	// Runner returns a function that submits the request. done is called each time that it has ended.
	Runner(r *register.Request, done func()) (submit func())
	Send(to paxos.MemberID, msg []byte)
	// OtherVoters also reports whether a quorum is up, this member included.
	OtherVoters() (up []Voter, quorum bool)
	Voting() bool
	// Serves reports whether this loop sees its own member's votes on a key.
	Serves(key []byte) bool
	Time() register.Time
	MaxValue() int
	// NewID is random and never zero.
	NewID() uint64
}

// Stats count what a Hub has done.
type Stats struct {
	// Watchers is the waits and feeds that there are now.
	Watchers int
	// Gaps are in the streams.
	Gaps uint64
}

// Hub has the watchers of one loop.
type Hub struct {
	host  Host
	now   time.Duration
	stats Stats
	woke  bool

	topics   table[*topic]
	interest *Interest
	// all has the topics in a fixed order, which a map has not.
	all    list.List
	alarms alarms

	waits map[*register.Wait]*wait
	// ready waits get a run at the next Advance, as far as not too many are running.
	ready, spare []*wait
	running      int
	batch        register.Batch

	witnesses map[string][]*register.Witness
	graves    *graves
	streams
}

// topic is a key or a prefix that is watched, or was lately.
type topic struct {
	paxos.Topic
	place *list.Element
	// watchers are waits for a key, and feeds for a prefix, in the order of their arrival.
	watchers list.List
	// alarm is when to look at it even without a hint, and alarmIndex its place among the alarms.
	alarm      time.Duration
	alarmIndex int
	idleSince  time.Duration
}

// watcher is a wait or a feed.
type watcher interface {
	// reread says that a change may have been missed.
	reread()
	// ring says that the topic's alarm is due.
	ring()
	stop(cause error)
}

// NewHub returns a hub without watchers.
func NewHub(host Host, interest *Interest) *Hub {
	return &Hub{host: host, interest: interest, waits: map[*register.Wait]*wait{}, witnesses: map[string][]*register.Witness{}, streams: streams{checkAt: never}}
}

// Stats returns the counts so far.
func (h *Hub) Stats() Stats { return h.stats }

// Woke reports whether a watcher has been handed anything since the last call.
func (h *Hub) Woke() (woke bool) {
	woke, h.woke = h.woke, false
	return woke
}

// Advance sets the clock, and submits the runs that are due.
func (h *Hub) Advance(now time.Duration) {
	if h.now = now; now >= h.checkAt {
		h.checkStreams()
	}
	for len(h.alarms) > 0 && h.alarms[0].alarm <= now {
		h.ring(heap.Pop(&h.alarms).(*topic))
	}
	h.startRuns()
}

// Deadline is when Advance or Flush next has work, unless HasRuns.
func (h *Hub) Deadline() time.Duration {
	deadline := h.checkAt
	if len(h.alarms) > 0 {
		deadline = min(deadline, h.alarms[0].alarm)
	}
	for _, s := range h.open {
		deadline = min(deadline, s.sendAt)
	}
	return deadline
}

// Voted takes a vote of this process's acceptor.
func (h *Hub) Voted(key []byte, state *paxos.State) {
	if h.all.Len() > 0 {
		h.hintKey(key, state.Version, state.Value, true)
		h.hintPrefixes(key, state.Version)
	}
}

// Doubt says that votes of this process's acceptor were not passed on.
func (h *Hub) Doubt() { h.doubt = true }

// Stop ends all watchers. No run may be in flight.
func (h *Hub) Stop(cause error) {
	for _, w := range h.ready {
		w.stop(cause)
	}
	h.ready = nil
	each(&h.all, func(t *topic) { each(&t.watchers, func(w watcher) { w.stop(cause) }) })
}

// each visits a list's elements. The visit may remove the one that it is given.
func each[T any](l *list.List, visit func(T)) {
	for e := l.Front(); e != nil; {
		next := e.Next()
		visit(e.Value.(T))
		e = next
	}
}

func (h *Hub) join(name paxos.Topic, w watcher) (*topic, *list.Element) {
	t, found := h.topics.get(name)
	if !found {
		t = &topic{Topic: name, alarm: never}
		t.place = h.all.PushBack(t)
		if h.topics.put(name, t); name.Prefix {
			h.interest.count(name, 1)
		}
		h.tellStreams(paxos.Interest{Topic: name})
	}
	return t, t.watchers.PushBack(w)
}

func (h *Hub) leave(t *topic, place *list.Element) {
	switch t.watchers.Remove(place); {
	case t.watchers.Len() > 0:
	case h.all.Len() <= maxTopics:
		t.idleSince = h.now
		h.setAlarm(t, h.now+linger)
	default:
		h.drop(t)
	}
}

func (h *Hub) drop(t *topic) {
	if t.alarm != never {
		heap.Remove(&h.alarms, t.alarmIndex)
	}
	if h.topics.remove(t.Topic); t.Prefix {
		h.interest.count(t.Topic, -1)
	}
	h.all.Remove(t.place)
	h.tellStreams(paxos.Interest{Topic: t.Topic, Drop: true})
}

func (h *Hub) ring(t *topic) {
	switch {
	case t.watchers.Len() > 0:
		each(&t.watchers, watcher.ring)
	case h.now < t.idleSince+linger:
		h.setAlarm(t, t.idleSince+linger)
	default:
		h.drop(t)
	}
}

// setAlarm only ever brings an alarm forward: one that is too early costs a run, and one that is too late a change.
func (h *Hub) setAlarm(t *topic, at time.Duration) {
	switch was := t.alarm; {
	case at >= was:
	case was == never:
		t.alarm = at
		heap.Push(&h.alarms, t)
	default:
		t.alarm = at
		heap.Fix(&h.alarms, t.alarmIndex)
	}
}

// alarms is a heap of the topics that have one.
type alarms []*topic

func (a alarms) Len() int           { return len(a) }
func (a alarms) Less(i, j int) bool { return a[i].alarm < a[j].alarm }

func (a alarms) Swap(i, j int) {
	a[i], a[j] = a[j], a[i]
	a[i].alarmIndex, a[j].alarmIndex = i, j
}

func (a *alarms) Push(element any) {
	t := element.(*topic)
	t.alarmIndex, *a = len(*a), append(*a, t)
}

func (a *alarms) Pop() any {
	last := len(*a) - 1
	t := (*a)[last]
	(*a)[last], *a, t.alarm = nil, (*a)[:last], never
	return t
}

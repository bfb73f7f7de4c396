package watch

import (
	"container/list"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

const (
	// maxHints bounds the keys that a feed keeps for a slow reader. Beyond it, it asks for a scan.
	maxHints = 4096
	// After a scan, the next waits scanRest times as long as that took, within these bounds.
	scanRest                 = 4
	minScanRest, maxScanRest = 100 * time.Millisecond, 5 * time.Second
)

// Hint says that a key may have a version.
type Hint struct {
	Key     string
	Version uint64
}

// News is what a feed has gathered.
type News struct {
	Hints []Hint
	// Scan says that any key may have changed. The first news does.
	Scan bool
	// Err says why the feed has ended.
	Err error
}

// Feed gathers the hints for a prefix, until its reader asks for them. Its zero value, with a Prefix, is ready for Hub.Next.
type Feed struct {
	// Prefix is no longer than a key.
	Prefix string

	hub   *Hub
	topic *topic
	place *list.Element
	news  News
	// hinted finds a key among the hints.
	hinted map[string]int
	take   func(News)
	// scanning says that the reader is at a scan, since scanAt. Otherwise that is when the next may start.
	scanning bool
	scanAt   time.Duration
}

// Next calls take once there is news. take must not call back.
func (h *Hub) Next(f *Feed, take func(News)) {
	switch {
	case f.news.Err != nil:
	case f.topic == nil && h.stats.Watchers >= maxWatchers:
		f.news.Err = errTooManyWatchers
	case f.topic == nil:
		f.hub, f.news.Scan, f.hinted = h, true, map[string]int{}
		f.topic, f.place = h.join(paxos.Topic{Name: f.Prefix, Prefix: true}, f)
		h.stats.Watchers++
	case f.scanning:
		f.scanning, f.scanAt = false, h.now+min(max(scanRest*(h.now-f.scanAt), minScanRest), maxScanRest)
	}
	f.take = take
	f.offer()
}

// Close ends a feed, whose next news has the cause.
func (h *Hub) Close(f *Feed, cause error) { f.stop(cause) }

// Closed reports whether it has ended. It is for the hub's loop.
func (f *Feed) Closed() bool { return f.news.Err != nil }

func (f *Feed) stop(cause error) {
	if f.news.Err != nil {
		return
	}
	if f.news = (News{Err: cause}); f.topic != nil {
		f.hub.stats.Watchers--
		f.hub.leave(f.topic, f.place)
	}
	f.offer()
}

func (f *Feed) reread() {
	f.news.Scan = true
	f.offer()
}

func (f *Feed) ring() { f.offer() }

func (h *Hub) hintPrefixes(key []byte, version uint64) {
	h.topics.eachPrefix(key, func(t *topic) { each(&t.watchers, func(f *Feed) { f.hint(key, version) }) })
}

func (f *Feed) hint(key []byte, version uint64) {
	hints := f.news.Hints
	switch at, found := f.hinted[string(key)]; {
	case found:
		hints[at].Version = max(hints[at].Version, version)
	case len(hints) == maxHints:
		f.news.Scan = true
	default:
		hint := Hint{string(key), version}
		f.hinted[hint.Key] = len(hints)
		f.news.Hints = append(f.news.Hints, hint)
	}
	f.offer()
}

// offer hands the news over, if the reader waits and there is any.
func (f *Feed) offer() {
	news, take := f.news, f.take
	if take == nil {
		return
	}
	if news.Err == nil {
		if news.Scan && f.hub.now < f.scanAt {
			news.Scan = false
			f.hub.setAlarm(f.topic, f.scanAt)
		}
		if news.Scan {
			f.scanning, f.scanAt, f.news.Scan = true, f.hub.now, false
		} else if len(news.Hints) == 0 {
			return
		}
		f.news.Hints, f.hub.woke = nil, true
		clear(f.hinted)
	}
	f.take = nil
	take(news)
}

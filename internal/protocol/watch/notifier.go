package watch

import (
	"slices"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/network/link"
	"github.com/rmwpaxos/rmwpaxos/internal/network/wire"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

const (
	// Beyond these a subscription is refused, and its process reads again and again instead.
	maxSubscribers, maxSubscriptions = 1024, 1 << 19
	// subscriberLife is how long a subscription lasts without a renewal.
	subscriberLife = 3 * streamSilence
	// A notice waits until there are noticeBytes of them, or for patience if the subscriber is patient.
	noticeBytes = 8 << 10
	patience    = 10 * time.Millisecond
)

// Notifier tells subscribers of the votes on their topics. It keeps nothing durable.
type Notifier struct {
	reply    func(to link.Origin, msg []byte)
	newID    func() uint64
	interest *Interest

	subscribers   []*subscriber
	topics        table[*audience]
	subscriptions int
	// votes numbers the calls of Voted.
	votes uint64
	// waiting subscribers have notices to be sent, the first of them at sendAt.
	waiting         []*subscriber
	sendAt, purgeAt time.Duration
	encoded         []byte
}

type audience struct{ subscribers []*subscriber }

type subscriber struct {
	origin link.Origin
	// head is that of its next message, and unsent the count notices that go with it.
	head    paxos.Notices
	unsent  []byte
	count   uint64
	topics  map[paxos.Topic]struct{}
	patient bool
	// sendAt is never unless it is among the waiting.
	sendAt, renewedAt time.Duration
	// toldOf is the last vote that one of its prefixes matched.
	toldOf uint64
}

// NewNotifier returns a notifier without subscribers. newID is random and never zero.
func NewNotifier(reply func(to link.Origin, msg []byte), newID func() uint64, interest *Interest) *Notifier {
	return &Notifier{reply: reply, newID: newID, interest: interest, sendAt: never, purgeAt: never}
}

// Deadline is when Flush next has work.
func (n *Notifier) Deadline() time.Duration { return min(n.sendAt, n.purgeAt) }

// Subscribe applies a message, and answers it.
func (n *Notifier) Subscribe(now time.Duration, from link.Origin, m paxos.Subscribe) {
	s := n.find(now, m)
	if s != nil && !n.apply(s, m) {
		n.purge(func(other *subscriber) bool { return other == s })
		s = nil
	}
	if s == nil {
		n.encoded = wire.AppendNotices(n.encoded[:0], paxos.Notices{Session: m.Session})
		n.reply(from, n.encoded)
		return
	}
	s.origin, s.patient, s.renewedAt = from, m.Patient, now
	n.send(s)
}

func (n *Notifier) find(now time.Duration, m paxos.Subscribe) *subscriber {
	if i := slices.IndexFunc(n.subscribers, func(s *subscriber) bool { return s.head.Session == m.Session }); i >= 0 {
		return n.subscribers[i]
	}
	if m.First > 0 || len(n.subscribers) == maxSubscribers {
		return nil
	}
	s := &subscriber{head: paxos.Notices{Session: m.Session, Serial: n.newID()}, topics: map[paxos.Topic]struct{}{}, sendAt: never}
	n.subscribers, n.purgeAt = append(n.subscribers, s), min(n.purgeAt, now+subscriberLife)
	return s
}

// apply takes the interests that are new, and reports whether the subscription can go on.
func (n *Notifier) apply(s *subscriber, m paxos.Subscribe) bool {
	if m.First > s.head.Applied {
		return false
	}
	for _, interest := range m.Interests[min(s.head.Applied-m.First, uint64(len(m.Interests))):] {
		switch _, has := s.topics[interest.Topic]; {
		case interest.Drop && has:
			n.remove(s, interest.Topic)
		case interest.Drop || has:
		case n.subscriptions == maxSubscriptions:
			return false
		default:
			n.add(s, interest.Topic)
		}
		s.head.Applied++
	}
	return true
}

func (n *Notifier) add(s *subscriber, topic paxos.Topic) {
	a, found := n.topics.get(topic)
	if !found {
		a = &audience{}
		n.topics.put(topic, a)
		n.interest.count(topic, 1)
	}
	a.subscribers, s.topics[topic] = append(a.subscribers, s), struct{}{}
	n.subscriptions++
}

func (n *Notifier) remove(s *subscriber, topic paxos.Topic) {
	a, _ := n.topics.get(topic)
	if a.subscribers = slices.DeleteFunc(a.subscribers, func(other *subscriber) bool { return other == s }); len(a.subscribers) == 0 {
		n.topics.remove(topic)
		n.interest.count(topic, -1)
	}
	delete(s.topics, topic)
	n.subscriptions--
}

// Forget ends all subscriptions, which their processes then start anew.
func (n *Notifier) Forget() { n.purge(func(*subscriber) bool { return true }) }

func (n *Notifier) purge(ended func(*subscriber) bool) {
	n.subscribers = slices.DeleteFunc(n.subscribers, func(s *subscriber) bool {
		if !ended(s) {
			return false
		}
		for topic := range s.topics {
			n.remove(s, topic)
		}
		return true
	})
}

// Voted takes a vote of this process's acceptor, and reports whether anyone has subscribed to it.
func (n *Notifier) Voted(now time.Duration, key []byte, state *paxos.State) (watched bool) {
	if n.subscriptions == 0 {
		return false
	}
	if a := n.topics.keys[string(key)]; a != nil {
		watched = true
		notice := paxos.Notice{Key: key, Version: state.Version, Detail: paxos.WithValue, Value: state.Value}
		if len(state.Value) > paxos.MaxNoticeValue {
			notice.Detail = paxos.Oversize
		}
		for _, s := range a.subscribers {
			n.tell(now, s, notice)
		}
	}
	n.votes++
	n.topics.eachPrefix(key, func(a *audience) {
		watched = true
		for _, s := range a.subscribers {
			if s.toldOf != n.votes {
				s.toldOf = n.votes
				n.tell(now, s, paxos.Notice{Key: key, Version: state.Version, Detail: paxos.ForPrefix})
			}
		}
	})
	return watched
}

func (n *Notifier) tell(now time.Duration, s *subscriber, notice paxos.Notice) {
	s.unsent = wire.AppendNotice(s.unsent, notice)
	if s.count++; len(s.unsent) >= noticeBytes {
		n.send(s)
	} else if s.sendAt == never {
		if s.sendAt = now; s.patient {
			s.sendAt += patience
		}
		n.waiting, n.sendAt = append(n.waiting, s), min(n.sendAt, s.sendAt)
	}
}

func (n *Notifier) send(s *subscriber) {
	n.encoded = append(wire.AppendNotices(n.encoded[:0], s.head), s.unsent...)
	n.reply(s.origin, n.encoded)
	s.head.First += s.count
	s.unsent, s.count = s.unsent[:0], 0
}

// Flush sends the notices that are due, and drops the subscriptions that were not renewed.
func (n *Notifier) Flush(now time.Duration) {
	if now >= n.sendAt {
		n.sendAt = never
		n.waiting = slices.DeleteFunc(n.waiting, func(s *subscriber) bool {
			if now < s.sendAt {
				n.sendAt = min(n.sendAt, s.sendAt)
				return false
			}
			if s.sendAt = never; s.count > 0 {
				n.send(s)
			}
			return true
		})
	}
	if now >= n.purgeAt {
		n.purge(func(s *subscriber) bool { return now-s.renewedAt >= subscriberLife })
		if n.purgeAt = never; len(n.subscribers) > 0 {
			n.purgeAt = now + streamSilence
		}
	}
}

package watch

import (
	"slices"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/network/wire"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

const (
	// renewInterval also bounds how long the loss of a stream's last notice goes unseen.
	renewInterval = 200 * time.Millisecond
	checkInterval = 100 * time.Millisecond
	// streamSilence is how long a stream may go unanswered, and the least time between two starts of one.
	streamSilence = time.Second
	// rereadRest, for each topic, is the least time between two rereads of all.
	rereadRest = 200 * time.Microsecond
	// subscribeBytes keeps a Subscribe within one datagram on most paths.
	subscribeBytes = 900
)

// streams are a hub's subscriptions, one at each other voter.
type streams struct {
	open    []*stream
	checkAt time.Duration
	// doubt says that a change may have been missed. All topics are then read again, from rereadAt on.
	doubt    bool
	rereadAt time.Duration
	encoded  []byte
}

type stream struct {
	voter paxos.MemberID
	// session is zero while the stream is broken, and serial until the voter has answered.
	session, serial uint64
	// applied counts the interests that the voter has confirmed, and pending are the rest.
	applied uint64
	pending []paxos.Interest
	// heard counts the notices.
	heard                         uint64
	sendAt, startedAt, answeredAt time.Duration
}

func (h *Hub) tellStreams(interest paxos.Interest) {
	if h.checkAt == never {
		h.checkAt = h.now
	}
	for _, s := range h.open {
		if s.session == 0 {
			continue
		}
		// Otherwise they follow the voter's answer.
		if len(s.pending) == 0 {
			s.sendAt = h.now
		}
		s.pending = append(s.pending, interest)
	}
}

// checkStreams keeps a stream at each voter that is up, and reads everything again if that has not been enough.
func (h *Hub) checkStreams() {
	if h.all.Len() == 0 {
		h.streams = streams{checkAt: never}
		return
	}
	h.checkAt = h.now + checkInterval
	voters, quorum := h.host.OtherVoters()
	before := len(h.open)
	h.open = slices.DeleteFunc(h.open, func(s *stream) bool { return !slices.Contains(voters, Voter{s.voter, true}) })
	// Without a quorum the reads fail, which tells a watcher to turn elsewhere.
	h.doubt = h.doubt || len(h.open) < before || !quorum
	for _, v := range voters {
		if !v.Notifies || !h.keepStream(v.ID) {
			h.doubt = true
		}
	}
	if h.doubt && h.now >= h.rereadAt {
		h.doubt, h.rereadAt = false, h.now+time.Duration(h.all.Len())*rereadRest
		each(&h.all, func(t *topic) { each(&t.watchers, watcher.reread) })
	}
}

// keepStream starts the voter's stream if need be, and reports whether it is whole.
func (h *Hub) keepStream(voter paxos.MemberID) bool {
	i := slices.IndexFunc(h.open, func(s *stream) bool { return s.voter == voter })
	if i < 0 {
		h.open = append(h.open, h.newStream(voter))
		return true
	}
	s := h.open[i]
	if s.session != 0 && h.now-s.answeredAt < streamSilence {
		return true
	}
	if h.now-s.startedAt >= streamSilence {
		h.open[i] = h.newStream(voter)
	}
	return false
}

func (h *Hub) newStream(voter paxos.MemberID) *stream {
	s := &stream{voter: voter, session: h.host.NewID(), sendAt: h.now, startedAt: h.now, answeredAt: h.now}
	each(&h.all, func(t *topic) { s.pending = append(s.pending, paxos.Interest{Topic: t.Topic}) })
	return s
}

// Flush sends the subscriptions that are due.
func (h *Hub) Flush() {
	for _, s := range h.open {
		if h.now < s.sendAt {
			continue
		}
		count := 0
		for size := 0; count < len(s.pending) && size < subscribeBytes; count++ {
			size += len(s.pending[count].Name) + 4
		}
		s.sendAt = h.now + renewInterval
		h.encoded = wire.AppendSubscribe(h.encoded[:0], paxos.Subscribe{
			Session: s.session, Patient: h.host.Voting(), First: s.applied, Interests: s.pending[:count],
		})
		h.host.Send(s.voter, h.encoded)
	}
}

// Receive takes a voter's notices.
func (h *Hub) Receive(m paxos.Notices) {
	for _, n := range m.Notices {
		if n.Detail == paxos.ForPrefix {
			h.hintPrefixes(n.Key, n.Version)
		} else {
			h.hintKey(n.Key, n.Version, n.Value, n.Detail == paxos.WithValue)
		}
	}
	i := slices.IndexFunc(h.open, func(s *stream) bool { return s.session == m.Session })
	if i < 0 {
		return
	}
	s := h.open[i]
	// The voter has restarted, has given the subscription up, or has no room for it.
	if m.Serial == 0 || s.serial != 0 && m.Serial != s.serial {
		*s = stream{voter: s.voter, startedAt: s.startedAt, sendAt: never}
		return
	}
	if m.First > s.heard {
		h.stats.Gaps++
		h.doubt = true
	}
	s.serial, s.answeredAt, s.heard = m.Serial, h.now, max(s.heard, m.First+uint64(len(m.Notices)))
	if m.Applied > s.applied && m.Applied-s.applied <= uint64(len(s.pending)) {
		h.confirm(s, int(m.Applied-s.applied))
	}
}

// confirm reads the topics that the voter has just begun to tell of, since it may have voted on them before.
func (h *Hub) confirm(s *stream, count int) {
	for _, interest := range s.pending[:count] {
		if t, found := h.topics.get(interest.Topic); found && !interest.Drop {
			each(&t.watchers, watcher.reread)
		}
	}
	if s.applied, s.pending = s.applied+uint64(count), s.pending[count:]; len(s.pending) > 0 {
		s.sendAt = h.now
	} else {
		s.pending = nil
	}
}

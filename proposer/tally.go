package proposer

import "github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"

// maxSightings bounds the states kept while a read is retried. One exchange yields at most one per voter.
const maxSightings = 4 * paxos.MaxVoters

// tally is what the acceptors have answered.
type tally struct {
	// answered is those who answered the message in flight.
	answered paxos.Mask
	// agreed is those who voted for it.
	agreed paxos.Mask
	// voteless is those who refused it, hold no vote, and will take none of an earlier round.
	voteless paxos.Mask
	// full is those without a slot in phase 1, and refusing those without a slot or without room in phase 2.
	full, refusing paxos.Mask
	lackRoom       bool
	// sightings include replies to earlier tries of a read.
	sightings []sighting
	promises  []promise
	// vouched is, per voter, its highest ack in a reply that would have reported the live attempt.
	vouched [2 * paxos.MaxVoters]uint64
}

// sighting is the acceptors that were seen to have voted in one round. Equal
// values in different rounds prove nothing, so they are never put together.
type sighting struct {
	voted paxos.Round
	by    paxos.Mask
	// state is unused if the key holds it already.
	state paxos.State
}

// promise is the acceptors that promised one round.
type promise struct {
	round paxos.Round
	by    paxos.Mask
	// highest is the sighting with the highest vote among them.
	highest int
}

// countAnswer records a reply in phase 1, and returns those that agree with it. Seen is nil if it cannot be used.
func (p *Proposer) countAnswer(l *lane, position int, m *paxos.Reply) (seen *sighting, promised promise) {
	sighted, current := l.sight(position, m, l.key.heldRound), m.Ticket.Tag == l.sent.Ticket.Tag
	if current {
		p.countAnswered(l, position)
	}
	if sighted < 0 {
		return nil, promised
	}
	if m.Kind == paxos.Full {
		if l.full |= 1 << position; p.outOfRoom(l) {
			l.slots = crowdedOut
		}
	}
	if current && m.Kind == paxos.Promised {
		promised = l.promise(position, m.Ack, sighted)
	}
	return &l.sightings[sighted], promised
}

// countVote records a reply in phase 2.
func (p *Proposer) countVote(l *lane, position int, m *paxos.Reply) {
	if p.countAnswered(l, position); m.Kind == paxos.Voted {
		l.agreed |= 1 << position
	} else if m.Voted.N == 0 {
		l.voteless |= 1 << position
	}
	if m.IsShared() {
		l.key.sharedUntil = p.now + rivalMemory
	}
	if m.Kind == paxos.Full {
		// An acceptor without a slot shows its floor, which it has promised to nobody.
		l.refusing, l.lackRoom = l.refusing|1<<position, l.lackRoom || m.Ack.By != 0
	}
}

// holdSighting makes a sighting the key's held state. The state that was held
// goes back to its own sighting, where later replies may still need it.
func (p *Proposer) holdSighting(l *lane, s *sighting) {
	k := l.key
	if s.voted == k.heldRound {
		return
	}
	for i := range l.sightings {
		if old := &l.sightings[i]; old.voted == k.heldRound {
			copyState(&old.state, &k.held)
		}
	}
	k.hold(s.voted, &s.state)
}

// sight records a reply's vote, and returns its index, or -1 if it cannot be used.
func (t *tally) sight(position int, m *paxos.Reply, held paxos.Round) int {
	for i := range t.sightings {
		if s := &t.sightings[i]; s.voted == m.Voted {
			s.by |= 1 << position
			return i
		}
	}
	i := len(t.sightings)
	if i == maxSightings || !m.HasState && m.Voted != held && m.Voted.N != 0 {
		return -1
	}
	if i < cap(t.sightings) {
		t.sightings = t.sightings[:i+1]
	} else {
		t.sightings = append(t.sightings, sighting{})
	}
	s := &t.sightings[i]
	s.voted, s.by = m.Voted, 1<<position
	copyState(&s.state, &m.State)
	return i
}

// promise records that an acceptor, seen in the given sighting, promised a round.
func (t *tally) promise(position int, round paxos.Round, sighted int) promise {
	for i := range t.promises {
		if p := &t.promises[i]; p.round == round {
			p.by |= 1 << position
			if t.sightings[sighted].voted.N > t.sightings[p.highest].voted.N {
				p.highest = sighted
			}
			return *p
		}
	}
	t.promises = append(t.promises, promise{round: round, by: 1 << position, highest: sighted})
	return t.promises[len(t.promises)-1]
}

func (t *tally) highestVote() (n uint64) {
	for i := range t.sightings {
		n = max(n, t.sightings[i].voted.N)
	}
	return n
}

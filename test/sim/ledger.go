package sim

import (
	"bytes"
	"cmp"
	"slices"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

// ledger is what the wire has shown of one key. It checks that
//   - a round number has one proposal;
//   - every proposal above a chosen one has the same state, or descends from it;
//   - no acceptor takes back a promise or a vote.
//
// These fail long before a client could notice.
type ledger struct {
	w   *world
	key []byte
	// proposals are in the order of their rounds.
	proposals []*proposal
	// acceptors is indexed by host.
	acceptors []shown
}

type proposal struct {
	ledger *ledger
	round  paxos.Round
	epoch  uint64
	at     time.Duration
	state  paxos.State
	// base is the version of state.Prev, or zero if that is unknown.
	base   uint64
	voters paxos.Mask
	chosen bool
}

// mark is the highest promise and vote among some replies.
type mark struct{ ack, voted uint64 }

// shown is what one acceptor has answered. The replies of one step leave in any
// order, so a reply is held only against those of earlier steps.
type shown struct {
	member         paxos.MemberID
	epoch, since   uint64
	step           int
	before, latest mark
}

func (l *ledger) search(round uint64) (int, bool) {
	return slices.BinarySearchFunc(l.proposals, round, func(p *proposal, n uint64) int { return cmp.Compare(p.round.N, n) })
}

func (l *ledger) find(round uint64) *proposal {
	if i, found := l.search(round); found {
		return l.proposals[i]
	}
	return nil
}

// propose records a Vote message, and returns its proposal if that is new.
func (l *ledger) propose(m *paxos.Request) *proposal {
	i, found := l.search(m.Round.N)
	if found {
		if p := l.proposals[i]; p.round != m.Round || p.epoch != m.Epoch || !sameState(&p.state, &m.State) {
			l.w.failf("%s has two proposals in round %d: %s and %s", keyName(l.key), m.Round.N, describeState(&p.state), describeState(&m.State))
		}
		return nil
	}
	p := &proposal{ledger: l, round: m.Round, epoch: m.Epoch, at: l.w.now, state: m.State}
	p.state.Value = bytes.Clone(p.state.Value)
	for _, earlier := range slices.Backward(l.proposals[:i]) {
		if earlier.state.Cur == p.state.Prev {
			p.base = earlier.state.Version
			break
		}
	}
	l.proposals = slices.Insert(l.proposals, i, p)
	for _, earlier := range slices.Backward(l.proposals[:i]) {
		if earlier.chosen {
			l.checkDescent(earlier, p)
			break
		}
	}
	return p
}

func sameState(a, b *paxos.State) bool {
	return a.Version == b.Version && a.Cur == b.Cur && bytes.Equal(a.Value, b.Value)
}

func (l *ledger) vote(p *proposal, member paxos.MemberID) {
	roll := l.w.members.rolls[p.epoch]
	if p.chosen || roll == nil || roll.Position(member) < 0 {
		return
	}
	p.voters |= 1 << roll.Position(member)
	if p.chosen = roll.IsQuorum(p.voters); p.chosen {
		i, _ := l.search(p.round.N)
		for _, later := range l.proposals[i+1:] {
			l.checkDescent(p, later)
		}
	}
}

func (l *ledger) checkDescent(chosen, later *proposal) {
	if !l.descends(later, &chosen.state) {
		l.w.failf("%s forks: %s was chosen in round %d, and round %d proposes %s",
			keyName(l.key), describeState(&chosen.state), chosen.round.N, later.round.N, describeState(&later.state))
	}
}

func (l *ledger) descends(p *proposal, from *paxos.State) bool {
	switch {
	case p.state.Version <= from.Version:
		return sameState(&p.state, from)
	case p.state.Prev != paxos.ReqID{}:
		return p.base == 0 || p.base >= from.Version
	}
	// A state without a predecessor starts a new life, so the last one must have
	// ended. The tombstone of a lone voter's own proposer is never on the wire.
	return l.w.members.wasAlone || slices.ContainsFunc(l.proposals, func(t *proposal) bool {
		return len(t.state.Value) == 0 && t.state.Version >= from.Version && t.round.N < p.round.N
	})
}

// show checks a reply against the acceptor's earlier ones.
func (l *ledger) show(h *host, member paxos.MemberID, epoch uint64, step int, m *paxos.Reply) {
	s := &l.acceptors[h.index]
	if epoch != s.epoch || member != s.member {
		seat, _ := l.w.members.configs[epoch].Member(member)
		// A new seat starts empty, and a repair forgets a slot, each in a new epoch.
		if member != s.member || seat.Since != s.since || h.flipped {
			*s = shown{member: member, since: seat.Since}
		}
		s.epoch = max(s.epoch, epoch)
	}
	if epoch < s.epoch {
		return
	}
	if step != s.step {
		s.step, s.before = step, s.latest
	}
	// A freed slot shows no vote.
	if m.Ack.N < s.before.ack || m.Voted.N != 0 && m.Voted.N < s.before.voted {
		l.w.failf("%v forgot: on %s it had promised round %d and voted in %d, and now shows %d and %d",
			h, keyName(l.key), s.before.ack, s.before.voted, m.Ack.N, m.Voted.N)
	}
	s.latest = mark{max(s.latest.ack, m.Ack.N), max(s.latest.voted, m.Voted.N)}
}

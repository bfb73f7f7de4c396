package proposer

import "github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"

// An acceptor may have a slot for a key, and no room for a longer value. It then answers the vote
// with Full, which promises nothing: for safety it is a lost message. But it always has room for
// a value that is no longer than the one it holds. Two things follow from that.
//
//   - A refused attempt may have reached a minority, so it is not "not applied" yet. The proposer has
//     its base chosen again in a later round, which closes it, and runs the batch again with less room.
//   - Phase 1 may find such a minority's vote, and be unable to write it through. But any quorum
//     of promises will do, so the proposer takes the one whose highest vote is shortest. Of an odd number of
//     voters, a majority holds a vote that is the highest of some quorum, and they all have room for the shortest.

// noteRefusal looks at a proposal that is not chosen so far.
func (p *Proposer) noteRefusal(l *lane) {
	if l.lackRoom && !p.roll.IsQuorum((p.alive()|l.answered)&^l.refusing) {
		l.refused = len(l.sent.State.Value)
	}
}

// roomLeft is the longest value that the batch may still try. Halving keeps the tries few.
func (l *lane) roomLeft() int { return max(len(l.key.held.Value), l.refused/2) }

func (l *lane) lacksRoomForAttempt() bool {
	return l.refused != 0 && len(l.attempt.state.Value) > l.roomLeft()
}

// smallestSafeVote is the shortest vote that is the highest of some quorum that has promised. It is nil while more may promise.
func (p *Proposer) smallestSafeVote(l *lane, promised promise) *sighting {
	if p.alive()&^l.answered != 0 {
		return nil
	}
	length := func(s *sighting) int {
		if s.voted == l.key.heldRound {
			return len(l.key.held.Value)
		}
		return len(s.state.Value)
	}
	// Those without a slot keep out all earlier rounds too, and the true promises have made this round the proposer's own.
	closed := promised.by
	if promised.round == l.sent.Round {
		closed |= l.full
	}
	best := &l.sightings[promised.highest]
	for i := range l.sightings {
		s := &l.sightings[i]
		var notAbove paxos.Mask
		for j := range l.sightings {
			if other := &l.sightings[j]; other.voted.N <= s.voted.N {
				notAbove |= other.by
			}
		}
		if s.by&closed != 0 && p.roll.IsQuorum(notAbove&closed) && length(s) < length(best) {
			best = s
		}
	}
	return best
}

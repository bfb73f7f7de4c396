package proposer

import (
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

// Every way in which 3 or 5 full voters can hold the votes of three rounds, of three lengths.
func TestOddFullStoresAlwaysHaveRoomForTheSmallestSafeVote(t *testing.T) {
	const rounds = 3
	for voters, holdings := range map[int]int{3: 27, 5: 243} {
		config := paxos.Config{Epoch: 1}
		for i := range voters {
			config.Voters.Members = append(config.Voters.Members, paxos.Member{ID: paxos.MemberID(i + 1)})
		}
		p := New(Options{ID: 1})
		p.SetConfig(config, config.Roll())
		digit := func(n, place int) int {
			for range place {
				n /= rounds
			}
			return n % rounds
		}
		for held := range holdings {
			for lengths := range 27 {
				l := &lane{key: &key{}}
				var promised promise
				for i := range voters {
					round := digit(held, i)
					reply := paxos.Reply{Voted: paxos.Round{N: uint64(round + 1)}, HasState: true, State: paxos.State{Value: make([]byte, digit(lengths, round))}}
					promised = l.promise(i, paxos.Round{N: 9}, l.sight(i, &reply, paxos.Round{}))
				}
				l.answered = p.roll.All()
				vote := p.smallestSafeVote(l, promised)
				var notAbove, haveRoom int
				for i := range voters {
					if round := digit(held, i); uint64(round+1) <= vote.voted.N {
						notAbove++
					}
					if digit(lengths, digit(held, i)) >= len(vote.state.Value) {
						haveRoom++
					}
				}
				if 2*notAbove < voters || 2*haveRoom < voters {
					t.Fatalf("votes %d and lengths %d of %d voters: round %d is the highest of %d, and %d have room", held, lengths, voters, vote.voted.N, notAbove, haveRoom)
				}
			}
		}
	}
}

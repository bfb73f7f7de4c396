package paxos

import (
	"math/bits"
	"slices"
)

// MaxName is the longest member name, in bytes.
const MaxName = 64

// Member is a voter.
type Member struct {
	ID   MemberID
	Name string
	// Since is the epoch in which it became a voter. What its file held before is void.
	Since uint64
}

// VoterSet is a set of voters, any majority of which is a quorum.
type VoterSet struct {
	// From is the epoch in which the set came into force, and identifies it.
	From    uint64
	Members []Member
}

// Config says who votes. The zero Config, with epoch 0, means "not known yet".
type Config struct {
	Epoch uint64
	// Floor is below every round and every version that is proposed from this epoch on.
	Floor uint64
	// MaxValue is the cluster's --max-value.
	MaxValue int
	Voters   VoterSet
	// Next has members only while the voters change; a quorum then needs a majority of both sets.
	Next VoterSet
}

// Joint reports whether the voters are changing.
func (c Config) Joint() bool { return len(c.Next.Members) > 0 }

// Target is the set that is in force once no change is under way.
func (c Config) Target() VoterSet {
	if c.Joint() {
		return c.Next
	}
	return c.Voters
}

// Members lists the voters of both sets, each once.
func (c Config) Members() []Member {
	members := slices.Clone(c.Voters.Members)
	for _, m := range c.Next.Members {
		if !slices.Contains(members, m) {
			members = append(members, m)
		}
	}
	return members
}

// Member finds a voter of either set.
func (c Config) Member(id MemberID) (Member, bool) {
	for _, members := range [][]Member{c.Voters.Members, c.Next.Members} {
		for _, m := range members {
			if m.ID == id {
				return m, true
			}
		}
	}
	return Member{}, false
}

// Mask is a set of voters, by their positions in a Roll. Being a set, it counts
// acceptors and not replies.
type Mask uint32

// Has reports whether the voter at a position is in the set.
func (m Mask) Has(position int) bool { return m&(1<<position) != 0 }

// Roll is a Config prepared for counting quorums.
type Roll struct {
	// IDs are the voters of both sets.
	IDs  []MemberID
	sets []rollSet
}

type rollSet struct {
	from    uint64
	members Mask
}

func (s rollSet) hasMajority(m Mask) bool {
	return 2*bits.OnesCount32(uint32(m&s.members)) > bits.OnesCount32(uint32(s.members))
}

// Roll numbers the voters.
func (c Config) Roll() Roll {
	var r Roll
	for _, m := range c.Members() {
		r.IDs = append(r.IDs, m.ID)
	}
	for _, set := range []VoterSet{c.Voters, c.Next} {
		var members Mask
		for _, m := range set.Members {
			members |= 1 << r.Position(m.ID)
		}
		if members != 0 {
			r.sets = append(r.sets, rollSet{set.From, members})
		}
	}
	return r
}

// Without returns a roll whose quorums are majorities of the other voters. Each meets every quorum
// of this roll, in another voter. Nobody can stand in for the only voter of the set in force.
func (r *Roll) Without(position int) Roll {
	without := Roll{IDs: r.IDs}
	for i, set := range r.sets {
		if set.members &^= 1 << position; set.members != 0 || i == 0 {
			without.sets = append(without.sets, set)
		}
	}
	return without
}

// Position is a voter's place in the roll, or -1.
func (r *Roll) Position(id MemberID) int { return slices.Index(r.IDs, id) }

// All is every voter.
func (r *Roll) All() Mask { return 1<<len(r.IDs) - 1 }

// IsQuorum reports whether m holds a majority of every set.
func (r *Roll) IsQuorum(m Mask) bool {
	for _, set := range r.sets {
		if !set.hasMajority(m) {
			return false
		}
	}
	return len(r.sets) > 0
}

// MeetsAllSince reports whether m meets every quorum of every epoch from the given one to this.
func (r *Roll) MeetsAllSince(epoch uint64, m Mask) bool {
	return slices.ContainsFunc(r.sets, func(set rollSet) bool {
		return set.from <= epoch && set.hasMajority(m)
	})
}

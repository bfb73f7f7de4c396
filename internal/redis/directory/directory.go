// Package directory decides which replica a Redis client should use: the master that
// Sentinel names, and the home of each hash slot of Redis Cluster. It does no I/O.
//
// Both are hints. Any replica serves any key, so replicas may disagree without harm.
package directory

import (
	"cmp"
	"slices"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

// Node is a replica as clients are told of it.
type Node struct {
	ID   paxos.MemberID
	Host string
	Port int
}

// Member is a replica that can take clients.
type Member struct {
	Node
	Name string
	// Voting members are preferred. Cluster says that it has --redis-cluster.
	Voting, Cluster bool
	// Since is when it last began to serve.
	Since int64
}

// Standing is whether a replica wants clients.
type Standing uint8

const (
	// Starting has not had a quorum yet.
	Starting Standing = iota
	// Serving has a quorum.
	Serving
	// CutOff has lost its quorum, and can only guess who still has one.
	CutOff
	// Stopping still has its quorum, and is about to close its port.
	Stopping
)

// Facts are what one replica knows.
type Facts struct {
	Self     Member
	Standing Standing
	Others   []Member
	Epoch    uint64
	// Seats are the names of all voters, dead or alive.
	Seats []string
	// SentinelUsed says that some replica of the cluster has been asked as a Sentinel.
	SentinelUsed bool
}

// View is what one replica tells its clients. It is not changed once it is made.
type View struct {
	Self         Node
	Standing     Standing
	Others       []Node
	Epoch        uint64
	SentinelUsed bool
	// Master and Ranges are empty if there is nobody to name.
	Master Node
	Ranges []Range
}

// Informed reports whether the replica knows who serves.
func (v *View) Informed() bool { return v.Standing == Serving || v.Standing == Stopping }

// Equal reports whether clients would be told the same.
func (v *View) Equal(w *View) bool {
	return v.Self == w.Self && v.Standing == w.Standing && v.Epoch == w.Epoch && v.SentinelUsed == w.SentinelUsed &&
		v.Master == w.Master && slices.Equal(v.Others, w.Others) && slices.Equal(v.Ranges, w.Ranges)
}

// View draws the conclusions. Replicas with the same facts name the same master and the same homes.
func (f Facts) View() *View {
	v := &View{Self: f.Self.Node, Standing: f.Standing, Epoch: f.Epoch, SentinelUsed: f.SentinelUsed}
	for _, m := range f.Others {
		v.Others = append(v.Others, m.Node)
	}
	voting := slices.Clone(f.Others)
	if f.Standing == Serving {
		voting = append(voting, f.Self)
	}
	voting = slices.DeleteFunc(voting, func(m Member) bool { return !m.Voting })
	// The one that has served longest comes first, so a replica that returns disturbs nobody.
	slices.SortFunc(voting, func(a, b Member) int { return cmp.Or(cmp.Compare(a.Since, b.Since), cmp.Compare(a.ID, b.ID)) })
	if v.Informed() {
		if v.Master = v.Self; len(voting) > 0 {
			v.Master = voting[0].Node
		}
	}
	if !f.Self.Cluster {
		return v
	}
	homes := map[string]Node{}
	for _, m := range slices.Backward(voting) {
		if m.Cluster && slices.Contains(f.Seats, m.Name) {
			homes[m.Name] = m.Node
		}
	}
	if len(homes) > 0 {
		v.Ranges = divide(nil, 0, Slots, slices.Compact(slices.Sorted(slices.Values(f.Seats))), homes)
	} else if v.Informed() {
		v.Ranges = []Range{{0, Slots - 1, v.Self}}
	}
	return v
}

package membership

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/units"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

// A member id pledges one list, once, durably, and a cluster exists only when
// every id on its list has pledged it. So no id founds two clusters. A wiped
// founder has a new id, and cannot stand in for its old one.

// Action is what a replica without a cluster does next.
type Action uint8

// The actions.
const (
	Wait Action = iota
	Pledge
	Found
	Join
)

// Step is an Action with what it needs.
type Step struct {
	Action Action
	// Why says, for Wait, what is missing and what to do about it.
	Why string
	// Founders is the list to Pledge or Found.
	Founders []paxos.Member
	// Cluster is the one to Found or Join.
	Cluster paxos.ClusterID
	// MaxValue is that of the cluster to Found or Join.
	MaxValue int
}

// ClusterOf is the id of the cluster that a list of founders yields, or zero for none.
func ClusterOf(founders []paxos.Member) paxos.ClusterID {
	if len(founders) == 0 {
		return 0
	}
	var list []byte
	for _, m := range slices.SortedFunc(slices.Values(founders), byID) {
		list = binary.LittleEndian.AppendUint64(list, uint64(m.ID))
		list = append(append(list, byte(len(m.Name))), m.Name...)
	}
	sum := sha256.Sum256(list)
	return paxos.ClusterID(max(binary.LittleEndian.Uint64(sum[:]), 1))
}

func byID(a, b paxos.Member) int { return cmp.Compare(a.ID, b.ID) }

// Decide is the next step of a replica that has no cluster. It has pledged
// the given founders, or nothing yet.
func Decide(self Peer, pledged []paxos.Member, view View) Step {
	step := decide(self, pledged, view)
	if step.Action == Wait {
		for _, p := range view.Uninvited {
			step.Why += fmt.Sprintf("; cluster %s calls this address, and is ignored because --join does not lead to it; to join it, add %s to --join", p.Cluster, p.Gossip)
		}
	}
	return step
}

func decide(self Peer, pledged []paxos.Member, view View) Step {
	if len(pledged) > 0 {
		return keepPledge(self, pledged, view.Peers)
	}
	if !view.Tried {
		return wait("trying the --join addresses")
	}
	members := filter(view.Peers, func(p Peer) bool { return p.Alive && p.Cluster != 0 })
	for _, p := range members {
		if first := members[0]; p.Cluster != first.Cluster {
			return wait("--join leads to two clusters: %s is in %s and %s is in %s; restart with the addresses of one",
				describe(first), first.Cluster, describe(p), p.Cluster)
		}
	}
	switch {
	case len(members) > 0:
		return join(members[0])
	case self.Bootstrap == 0:
		return wait("no member of a cluster has answered; check --join, or pass --bootstrap N to each of the N replicas of a new cluster")
	}
	return pledge(self, filter(view.Peers, func(p Peer) bool { return p.Alive }))
}

func pledge(self Peer, empty []Peer) Step {
	candidates := append(filter(empty, func(p Peer) bool { return p.Bootstrap != 0 || p.Pledge != 0 }), self)
	var founders []paxos.Member
	for i, p := range candidates {
		twin := slices.IndexFunc(candidates[:i], func(q Peer) bool { return q.Name == p.Name })
		switch {
		case p.Bootstrap != self.Bootstrap && p.Pledge == 0:
			return wait("%s has --bootstrap %d and this replica has %d; give all founders the same", describe(p), p.Bootstrap, self.Bootstrap)
		case p.MaxValue != self.MaxValue:
			return otherMaxValue(self, p)
		case twin >= 0:
			return wait("%s and %s have the same name; give each its own --name", describe(candidates[twin]), describe(p))
		}
		founders = append(founders, paxos.Member{ID: p.Member, Name: p.Name})
	}
	slices.SortFunc(founders, byID)

	if len(founders) > self.Bootstrap {
		return wait("--bootstrap is %d, but %d empty replicas have met (%s); stop the extra ones until the cluster is founded",
			self.Bootstrap, len(founders), names(founders))
	}
	if len(founders) < self.Bootstrap {
		why := fmt.Sprintf("%d of %d founders have met (%s); start the others, and check --join", len(founders), self.Bootstrap, names(founders))
		if i := slices.IndexFunc(empty, func(p Peer) bool { return p.Bootstrap == 0 && p.Pledge == 0 }); i >= 0 {
			why += fmt.Sprintf("; %s is no founder, as it lacks --bootstrap", describe(empty[i]))
		}
		return wait("%s", why)
	}
	for _, p := range candidates {
		if p.Pledge != 0 && p.Pledge != ClusterOf(founders) {
			return wait("%s has pledged to found a cluster with other replicas; its log says what it waits for", describe(p))
		}
	}
	return Step{Action: Pledge, Founders: founders}
}

const startOver = "if no founder's status ever showed a cluster, stop them all, delete their data files and start them again"

func keepPledge(self Peer, founders []paxos.Member, peers []Peer) Step {
	cluster := ClusterOf(founders)
	found := Step{Action: Found, Founders: founders, Cluster: cluster, MaxValue: self.MaxValue}
	if i := slices.IndexFunc(peers, func(p Peer) bool { return p.Cluster == cluster }); i >= 0 {
		found.MaxValue = peers[i].MaxValue
		return found
	}
	var missing, lost []paxos.Member
	for _, m := range founders {
		// A pledge is durable, so that of a dead peer counts too.
		i := slices.IndexFunc(peers, func(p Peer) bool { return p.Member == m.ID })
		switch {
		case i >= 0 && peers[i].Pledge == cluster && peers[i].MaxValue != self.MaxValue:
			return otherMaxValue(self, peers[i])
		case m.ID == self.Member, i >= 0 && peers[i].Pledge == cluster:
		case i >= 0 && peers[i].Cluster != 0:
			// It went elsewhere, so this pledge can never be completed.
			return join(peers[i])
		case i >= 0 && peers[i].Pledge != 0:
			lost = append(lost, m)
		default:
			missing = append(missing, m)
		}
	}
	switch {
	case len(lost) > 0:
		return wait("%s pledged to another list of founders; %s", names(lost), startOver)
	case len(missing) > 0:
		return wait("the founders are chosen, and %s must still agree, with the same data file as before; where that is lost: %s", names(missing), startOver)
	}
	return found
}

func otherMaxValue(self, p Peer) Step {
	return wait("%s has --max-value %s and this replica has %s; give all founders the same",
		describe(p), units.Size(p.MaxValue), units.Size(self.MaxValue))
}

func join(member Peer) Step {
	return Step{Action: Join, Cluster: member.Cluster, MaxValue: member.MaxValue}
}

func wait(format string, args ...any) Step { return Step{Why: fmt.Sprintf(format, args...)} }

func describe(p Peer) string { return fmt.Sprintf("%s at %s", p.Name, p.Gossip) }

func names(members []paxos.Member) string {
	var all []string
	for _, m := range members {
		all = append(all, m.Name)
	}
	slices.Sort(all)
	return strings.Join(all, ", ")
}

func filter(peers []Peer, keep func(Peer) bool) []Peer {
	return slices.DeleteFunc(slices.Clone(peers), func(p Peer) bool { return !keep(p) })
}

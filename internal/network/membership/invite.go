package membership

import (
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

// Addresses are reused, and a cluster keeps calling those of its dead members. So a
// replica without a cluster lets in the members of one only after it has called a
// --join address and heard of that cluster in the answer. What it does not let in,
// it does not pass on to the replicas whose --join names it.

// uninvited is the refusal of a cluster that --join has not led to. memberlist tells
// a delegate nothing of who is calling, so this error is how a caller learns what was
// in its own answer. It arrives as text.
type uninvited paxos.ClusterID

func (u uninvited) Error() string { return fmt.Sprintf("uninvited cluster %d", uint64(u)) }

var uninvitedText = regexp.MustCompile(`uninvited cluster (\d+)`)

var errEmpty = errors.New("it has no cluster yet")

// refuseUninvited is for a replica without a cluster.
func (g *Gossip) refuseUninvited(p Peer) error {
	if p.Cluster == 0 || p.Cluster == g.self.Pledge || slices.Contains(g.invited, p.Cluster) {
		return nil
	}
	g.expireCallers()
	if caller, known := g.callers[p.Cluster]; known {
		g.callers[p.Cluster] = run{caller.Peer, time.Now()}
	} else if len(g.callers) < maxProblems {
		g.callers[p.Cluster] = run{p, time.Now()}
		// A replica that --join names may have just founded or joined it.
		for _, seed := range g.seeds {
			g.contact(seed)
		}
		g.signal()
	}
	return uninvited(p.Cluster)
}

// refuseEmpty keeps a cluster from introducing empty replicas to each other, which
// could then found a cluster together. One that joins is let in as soon as it has.
func (g *Gossip) refuseEmpty(p Peer) error {
	if g.self.Cluster != 0 && p.Cluster == 0 && p.Pledge != g.self.Cluster {
		return errEmpty
	}
	return nil
}

// invite lets in the clusters that the answer of a --join address was refused for, and reports whether there were any.
func (g *Gossip) invite(refusal error) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	found := uninvitedText.FindAllStringSubmatch(refusal.Error(), -1)
	for _, match := range found {
		id, err := strconv.ParseUint(match[1], 10, 64)
		if cluster := paxos.ClusterID(id); err == nil && !slices.Contains(g.invited, cluster) {
			g.invited = append(g.invited[max(0, len(g.invited)+1-maxProblems):], cluster)
			delete(g.callers, cluster)
		}
	}
	return len(found) > 0
}

func (g *Gossip) expireCallers() {
	maps.DeleteFunc(g.callers, func(_ paxos.ClusterID, r run) bool { return time.Since(r.heard) > problemLife })
}

// uninvitedMembers has one member of each cluster that has called lately.
func (g *Gossip) uninvitedMembers() (members []Peer) {
	g.expireCallers()
	for _, cluster := range slices.Sorted(maps.Keys(g.callers)) {
		members = append(members, g.callers[cluster].Peer)
	}
	return members
}

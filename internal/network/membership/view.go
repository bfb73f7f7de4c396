package membership

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

// View is what gossip knows at one moment.
type View struct {
	// Peers has one run of each other member, by name. The dead stay, with their last route.
	Peers []Peer
	// Tried reports whether every --join address has been tried once.
	Tried bool
	// Uninvited has a member of each cluster that has called this empty replica, and that --join does not lead to.
	Uninvited []Peer
	// Problems are the recent refusals: another cluster, another key, a newer release.
	Problems []string
}

// elect picks, for each member but self, the run that its messages should go to.
func elect(self Peer, runs []Peer) []Peer {
	// Only the newest run on an address can be alive, long before memberlist notices.
	newest := map[netip.AddrPort]int64{}
	for _, run := range runs {
		if run.Alive {
			newest[run.Gossip] = max(newest[run.Gossip], run.Started)
		}
	}
	best := map[paxos.MemberID]Peer{}
	for _, run := range runs {
		run.Alive = run.Alive && run.Started == newest[run.Gossip] && run.Gossip != self.Gossip
		if rival, seen := best[run.Member]; run.Member != self.Member && (!seen || outranks(run, rival)) {
			best[run.Member] = run
		}
	}
	peers := make([]Peer, 0, len(best))
	for _, p := range best {
		peers = append(peers, p)
	}
	slices.SortFunc(peers, func(a, b Peer) int { return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.Member, b.Member)) })
	return peers
}

// outranks keeps a second copy of a live member from taking over its traffic.
func outranks(a, b Peer) bool {
	switch {
	case a.Alive != b.Alive:
		return a.Alive
	case a.Alive && a.Admitted != b.Admitted:
		return a.Admitted
	}
	return a.Started > b.Started
}

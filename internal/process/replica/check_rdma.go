package replica

import (
	"slices"
	"strings"

	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/internal/network/link"
	"github.com/rmwpaxos/rmwpaxos/internal/network/membership"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
)

// checkRDMA notices traffic that goes over UDP although it could go over RDMA, which nothing but its latency would show.
func (r *Replica) checkRDMA() finding {
	switch {
	case r.verbsFallback != "":
		return remark("this host has an RDMA adapter, but this replica uses UDP alone: " + r.verbsFallback + "; then restart it, or accept that with --fabric udp")
	case r.verbs == nil:
		return finding{}
	}
	if lack := fabric.Trouble(r.verbs); lack != nil {
		return remark(lack.Error())
	}
	state, _ := r.look()
	if names := votersFallenBack(state, r.gossip.View().Peers); len(names) > 0 {
		return remark("this replica reaches " + strings.Join(names, ", ") + " only over UDP, although both ends have RDMA; " +
			"check that their ports share a network, an MTU and a partition, with `rmwpaxos qualify`")
	}
	return finding{}
}

func votersFallenBack(state core.Status, gossiped []membership.Peer) (names []string) {
	for _, p := range gossiped {
		route, _ := routeOf(p)
		voter, votes := state.Config.Member(p.Member)
		overUDP := slices.ContainsFunc(state.Peers, func(heard core.Peer) bool {
			return heard.Member == p.Member && heard.Up && heard.Fabric == link.UDP.String()
		})
		if votes && overUDP && !route.Verbs.IsZero() {
			names = append(names, voter.Name)
		}
	}
	slices.Sort(names)
	return names
}

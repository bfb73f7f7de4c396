package replica

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/network/link"
	"github.com/rmwpaxos/rmwpaxos/internal/network/membership"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/units"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

const reportInterval = time.Second

// follow carries news between gossip and the replica, and logs what needs attention.
func (r *Replica) follow() {
	ticker := time.NewTicker(reportInterval)
	defer ticker.Stop()
	routes := map[paxos.MemberID]link.Route{}
	var reported journal
	r.gossip.Recall(r.loop.Addresses())
	for {
		view := r.gossip.View()
		if r.loop.Identity().Cluster == 0 {
			if err := r.seekCluster(view); err != nil {
				r.log.Error("giving up", "error", err)
				r.end(err)
				return
			}
		}
		id := r.loop.Identity()
		if id.Cluster != 0 {
			status := r.loop.Status()
			config := status.Config
			// The addresses come first, so that nobody counts on a member that a restart would not find.
			r.loop.SetAddresses(r.gossip.Addresses(append(config.Members(), status.Upkeep.Healing.Excused...)))
			r.setRoutes(routes, config, view.Peers)
		}
		if err := r.gossip.Publish(r.self(id)); err != nil {
			r.end(err)
			return
		}
		select {
		case <-r.gossip.Changed():
		case <-r.changed:
		case <-ticker.C:
			r.report(&reported)
		case <-r.life.Done():
			return
		}
	}
}

// clientAddr is where other hosts reach --listen.
func (r *Replica) clientAddr() netip.AddrPort {
	if r.addrs.listen.Addr().IsUnspecified() {
		return netip.AddrPortFrom(r.addrs.advertise.Addr(), r.addrs.listen.Port())
	}
	return r.addrs.listen
}

func (r *Replica) self(id core.Identity) membership.Peer {
	return membership.Peer{
		Member: id.Member, Name: r.name, Cluster: id.Cluster, Started: r.started.UnixNano(), Admitted: id.Admitted,
		Client: r.clientAddr(), Failover: r.guide.gossiped(), Route: encodeRoute(link.Route{UDP: r.addrs.fabric, Verbs: id.Route.Verbs}),
		MaxValue: id.MaxValue, Raised: id.Raised, Bootstrap: r.config.Bootstrap, Pledge: membership.ClusterOf(id.Pledge),
		Gossip: r.addrs.advertise, Alive: true,
	}
}

// encodeRoute gives the UDP port, whose host is that of the gossip, and then the verbs address.
func encodeRoute(route link.Route) []byte {
	verbs, _ := route.Verbs.MarshalBinary() // It cannot fail.
	return append(binary.LittleEndian.AppendUint16(nil, route.UDP.Port()), verbs...)
}

func routeOf(p membership.Peer) (route link.Route, ok bool) {
	if len(p.Route) < 2 || route.Verbs.UnmarshalBinary(p.Route[2:]) != nil {
		return link.Route{}, false
	}
	route.UDP = netip.AddrPortFrom(p.Gossip.Addr(), binary.LittleEndian.Uint16(p.Route))
	return route, true
}

// setRoutes keeps the last route of a voter, whatever gossip thinks of its health.
func (r *Replica) setRoutes(set map[paxos.MemberID]link.Route, config paxos.Config, peers []membership.Peer) {
	l := r.loop
	needed := func(id paxos.MemberID) bool {
		_, votes := config.Member(id)
		return votes || slices.ContainsFunc(peers, func(p membership.Peer) bool { return p.Member == id && p.Alive })
	}
	for _, p := range peers {
		if route, ok := routeOf(p); ok && needed(p.Member) && route != set[p.Member] {
			set[p.Member] = route
			l.SetRoute(p.Member, route)
		}
	}
	for id := range set {
		if !needed(id) {
			delete(set, id)
			l.DropRoute(id)
		}
	}
}

// seekCluster takes one step towards founding or joining a cluster.
func (r *Replica) seekCluster(view membership.View) error {
	id := r.loop.Identity()
	step := membership.Decide(r.self(id), id.Pledge, view)
	switch step.Action {
	case membership.Wait:
		r.waiting.Store(&step.Why)
		return nil
	case membership.Pledge:
		return r.loop.Commit(func(c *core.Core) error { return c.Pledge(step.Founders) })
	}
	raised := step.MaxValue > id.MaxValue && slices.ContainsFunc(view.Peers, func(p membership.Peer) bool { return p.Cluster == step.Cluster && p.Raised })
	if r.config.Storage.MaxValue != 0 && step.MaxValue != id.MaxValue && !raised {
		return fmt.Errorf("cannot join cluster %s: its values have up to %s, not %s; pass --max-value %[2]s, or leave the flag out",
			step.Cluster, units.Size(step.MaxValue), units.Size(id.MaxValue))
	}
	return r.loop.Commit(func(c *core.Core) error {
		if c.TakeMaxValue(step.MaxValue); step.Action == membership.Found {
			r.log.Info("founding a cluster", "cluster", step.Cluster, "voters", len(step.Founders))
			return c.Found(step.Cluster, step.Founders)
		}
		r.log.Info("joining a cluster", "cluster", step.Cluster)
		return c.Join(step.Cluster)
	})
}

// journal is what report has seen and said.
type journal struct {
	summary string
	// advice has the entries of the last look; true once they are logged.
	advice             map[string]bool
	repaired, remedies uint64
}

// report logs changes of health, and advice that has held for two looks in a row.
func (r *Replica) report(j *journal) {
	snapshot := r.Snapshot()
	status := snapshot.Status
	if repaired := snapshot.Core.Upkeep.Repaired; repaired > j.repaired {
		r.log.Warn("repaired damaged slots from the other voters; check the disk", "slots", repaired-j.repaired)
		j.repaired = repaired
	}
	r.logRemedies(j, status.Healing)
	if status.Summary != j.summary {
		j.summary = status.Summary
		r.log.Info(string(status.Health), "summary", status.Summary)
	}
	log := r.log.Warn
	if status.Health == admin.Healthy {
		log = r.log.Info
	}
	advice := map[string]bool{}
	for _, text := range status.Advice {
		logged, held := j.advice[text]
		if advice[text] = held; held && !logged {
			log("attention", "advice", text)
		}
	}
	j.advice = advice
}

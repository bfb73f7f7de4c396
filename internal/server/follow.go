package server

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/link"
	"github.com/rmwpaxos/rmwpaxos/internal/membership"
	"github.com/rmwpaxos/rmwpaxos/internal/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/replica"
	"github.com/rmwpaxos/rmwpaxos/internal/units"
)

const reportInterval = time.Second

// follow carries news between gossip and the replica, and logs what needs attention.
func (s *Server) follow() {
	ticker := time.NewTicker(reportInterval)
	defer ticker.Stop()
	routes := map[paxos.MemberID]link.Route{}
	var reported journal
	s.gossip.Recall(s.replica().Addresses())
	for {
		view := s.gossip.View()
		if s.replica().Identity().Cluster == 0 {
			if err := s.seekCluster(view); err != nil {
				s.log.Error("giving up", "error", err)
				s.end(err)
				return
			}
		}
		id := s.replica().Identity()
		if id.Cluster != 0 {
			config := s.replica().Status().Config
			// The addresses come first, so that nobody counts on a member that a restart would not find.
			s.replica().SetAddresses(s.gossip.Addresses(config.Members()))
			s.setRoutes(routes, config, view.Peers)
		}
		if err := s.gossip.Publish(s.self(id)); err != nil {
			s.end(err)
			return
		}
		select {
		case <-s.gossip.Changed():
		case <-s.changed:
		case <-ticker.C:
			s.report(&reported)
		case <-s.life.Done():
			return
		}
	}
}

func (s *Server) self(id replica.Identity) membership.Peer {
	client := s.addrs.listen
	if client.Addr().IsUnspecified() {
		client = netip.AddrPortFrom(s.addrs.advertise.Addr(), client.Port())
	}
	return membership.Peer{
		Member: id.Member, Name: s.name, Cluster: id.Cluster, Started: s.started.UnixNano(), Admitted: id.Admitted,
		Client: client, Route: encodeRoute(link.Route{UDP: s.addrs.fabric, Verbs: id.Route.Verbs}),
		MaxValue: s.core.Load().maxValue, Bootstrap: s.config.Bootstrap, Pledge: membership.ClusterOf(id.Pledge),
		Gossip: s.addrs.advertise, Alive: true,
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
func (s *Server) setRoutes(set map[paxos.MemberID]link.Route, config paxos.Config, peers []membership.Peer) {
	r := s.replica()
	needed := func(id paxos.MemberID) bool {
		_, votes := config.Member(id)
		return votes || slices.ContainsFunc(peers, func(p membership.Peer) bool { return p.Member == id && p.Alive })
	}
	for _, p := range peers {
		if route, ok := routeOf(p); ok && needed(p.Member) && route != set[p.Member] {
			set[p.Member] = route
			r.SetRoute(p.Member, route)
		}
	}
	for id := range set {
		if !needed(id) {
			delete(set, id)
			r.DropRoute(id)
		}
	}
}

// seekCluster takes one step towards founding or joining a cluster.
func (s *Server) seekCluster(view membership.View) error {
	id := s.replica().Identity()
	step := membership.Decide(s.self(id), id.Pledge, view)
	switch step.Action {
	case membership.Wait:
		s.waiting.Store(&step.Why)
		return nil
	case membership.Pledge:
		return s.replica().Pledge(step.Founders)
	}
	if err := s.takeMaxValue(step.MaxValue); err != nil {
		return fmt.Errorf("cannot join cluster %s: %w", step.Cluster, err)
	}
	if step.Action == membership.Found {
		s.log.Info("founding a cluster", "cluster", step.Cluster, "voters", len(step.Founders))
		return s.replica().Found(step.Cluster, step.Founders)
	}
	s.log.Info("joining a cluster", "cluster", step.Cluster)
	return s.replica().Join(step.Cluster)
}

// takeMaxValue lays the still empty file out again for the cluster's size of values.
func (s *Server) takeMaxValue(size int) error {
	old := s.core.Load()
	if size == old.maxValue {
		return nil
	}
	if s.config.Storage.MaxValue != 0 {
		return fmt.Errorf("its values have up to %s, not %s; pass --max-value %[1]s, or leave the flag out", units.Size(size), units.Size(old.maxValue))
	}
	s.log.Info("taking the cluster's --max-value", "max_value", size)
	s.reloading.Lock()
	defer s.reloading.Unlock()
	options := s.config.Storage
	options.MaxValue = size
	return errors.Join(old.close(), s.openCore(options))
}

// journal is what report has seen and said.
type journal struct {
	summary string
	// advice has the entries of the last look; true once they are logged.
	advice   map[string]bool
	repaired uint64
}

// report logs changes of health, and advice that has held for two looks in a row.
func (s *Server) report(j *journal) {
	snapshot := s.Snapshot()
	status := snapshot.Status
	if repaired := snapshot.Replica.Upkeep.Repaired; repaired > j.repaired {
		s.log.Warn("repaired damaged slots from the other voters; check the disk", "slots", repaired-j.repaired)
		j.repaired = repaired
	}
	if status.Summary != j.summary {
		j.summary = status.Summary
		s.log.Info(string(status.Health), "summary", status.Summary)
	}
	log := s.log.Warn
	if status.Health == admin.Healthy {
		log = s.log.Info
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

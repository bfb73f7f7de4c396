package server

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"os"
	"slices"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/link"
	"github.com/rmwpaxos/rmwpaxos/internal/membership"
	"github.com/rmwpaxos/rmwpaxos/internal/node"
	"github.com/rmwpaxos/rmwpaxos/internal/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/register"
	"github.com/rmwpaxos/rmwpaxos/internal/replica"
	"github.com/rmwpaxos/rmwpaxos/internal/resp"
)

// Snapshot is a report that costs no message: its Quorum rests on heartbeats.
type Snapshot struct {
	admin.Status
	Replica replica.Status

	Connections, ConnectionLimit int
	AcceptErrors                 uint64
	// CertificateExpiry is zero without TLS.
	CertificateExpiry time.Time
}

// Snapshot describes the replica now.
func (s *Server) Snapshot() Snapshot {
	r, stalled := s.look()
	snapshot := Snapshot{
		Status: s.describe(r, stalled, s.gossip.View()), Replica: r, ConnectionLimit: s.connectionLimit, AcceptErrors: s.acceptFailures.count.Load(),
	}
	_, snapshot.CertificateExpiry = s.credentials.Load().validity()
	if s.redis != nil {
		snapshot.Connections = s.redis.Connections()
	}
	return snapshot
}

// Status is a report whose Quorum has been put to the test.
func (s *Server) Status(ctx context.Context) admin.Status { return s.examine(ctx).Status }

func (s *Server) examine(ctx context.Context) Snapshot {
	r, stalled := s.look()
	if r.Quorum {
		err := s.probe(ctx)
		r.Quorum, stalled = err == nil, errors.Is(err, errStalled)
	}
	view := s.gossip.View()
	status := s.describe(r, stalled, view)
	status.Advice = append(status.Advice, view.Problems...)
	return Snapshot{Status: status, Replica: r}
}

// Probe finds out whether a quorum answers, by a read, which stores nothing.
func Probe(ctx context.Context, engine register.Engine) error {
	read := &register.Request{Key: []byte("rmwpaxos:probe"), Mode: register.Read}
	engine.Do(ctx, []*register.Request{read})
	return read.Err
}

func (s *Server) describe(r replica.Status, stalled bool, view membership.View) admin.Status {
	p := r.Proposer
	status := admin.Status{
		Quorum: r.Quorum, Epoch: r.Config.Epoch, MaxValue: s.core.Load().maxValue,
		Members: listMembers(r, append(view.Peers, s.self(replica.Identity{Member: r.Member}))),
		Name:    s.name, Release: Release(), PID: os.Getpid(), Durability: r.Durability.String(),
		ClockDoubtSeconds: r.ClockDoubt.Seconds(), SkewedClients: []admin.SkewedClient{},
		Counters: admin.Counters{
			FastWrites: p.FastWrites, SlowWrites: p.SlowWrites, Reads: p.Reads, WriteThroughs: p.WriteThroughs,
			Retries: p.Retries, ReadRetries: p.ReadRetries, Unavailable: p.Unavailable, Uncertain: p.Uncertain,
		},
	}
	if r.Cluster != 0 {
		status.Cluster = r.Cluster.String()
	}
	if r.Config.Joint() {
		thousandths := r.Upkeep.Progress
		for _, peer := range r.Peers {
			if peer.Driving {
				thousandths = max(thousandths, peer.Progress)
			}
		}
		status.Change = &admin.Change{Progress: float64(thousandths) / 1000}
	}
	for _, c := range r.SkewedClients {
		status.SkewedClients = append(status.SkewedClients, admin.SkewedClient{Addr: c.Addr, ClockSkewSeconds: c.Skew.Seconds()})
	}
	if stalled {
		status.Health, status.Summary = admin.Unavailable, errStalled.Error()
	} else {
		assess(&status, r, *s.waiting.Load())
	}
	s.addHazards(&status, stalled, view.Problems)
	return status
}

// listMembers joins what the configuration, the heartbeats and gossip know.
func listMembers(r replica.Status, gossiped []membership.Peer) []admin.Member {
	byID := map[paxos.MemberID]admin.Member{}
	for _, p := range gossiped {
		if _, votes := r.Config.Member(p.Member); votes || p.Alive {
			byID[p.Member] = admin.Member{Name: p.Name, Addr: p.Client, Gossip: p.Gossip, Alive: !votes && r.Config.Epoch == 0}
		}
	}
	for _, voter := range r.Config.Members() {
		m := byID[voter.ID]
		m.Name, m.Voter = voter.Name, true
		m.Joining = !slices.Contains(r.Config.Voters.Members, voter)
		m.Leaving = r.Config.Joint() && !slices.Contains(r.Config.Next.Members, voter)
		byID[voter.ID] = m
	}
	self := node.Peer{Member: r.Member, Up: true, Voting: r.Standing == node.Voter, Used: r.Used, Registers: r.Registers, Damaged: r.Damaged, Skew: r.Skew}
	for _, p := range append(slices.Clone(r.Peers), self) {
		if m, listed := byID[p.Member]; listed && p.Up {
			m.Alive, m.Voting, m.Fabric = true, p.Voting && m.Voter, p.Fabric
			m.RoundTripMicros = float64(p.RoundTrip) / float64(time.Microsecond)
			m.DatagramBytes, m.Narrowed, m.ClockSkewSeconds = p.Datagram, p.Narrowed, p.Skew.Seconds()
			m.Slots, m.SlotsUsed, m.SlotsDamaged = uint64(p.Registers), uint64(p.Used), uint64(p.Damaged)
			byID[p.Member] = m
		}
	}
	members := make([]admin.Member, 0, len(byID))
	for id, m := range byID {
		m.ID, m.Self = id.String(), id == r.Member
		members = append(members, m)
	}
	slices.SortFunc(members, func(a, b admin.Member) int { return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.ID, b.ID)) })
	return members
}

func (s *Server) routes(context.Context) admin.Routes {
	id, config := s.replica().Identity(), s.replica().Status().Config
	routes := admin.Routes{Wire: link.WireVersion, Cluster: id.Cluster, Keyed: s.config.KeyFile != ""}
	for _, p := range append(s.gossip.View().Peers, s.self(id)) {
		_, votes := config.Member(p.Member)
		if route, ok := routeOf(p); ok && p.Cluster == id.Cluster && (votes || p.Alive) {
			routes.Members = append(routes.Members, admin.Route{ID: p.Member, Addr: p.Client, Fabric: route})
		}
	}
	return routes
}

func asJSON[Report any](report func(context.Context) Report) resp.AdminFunc {
	return func(ctx context.Context, args [][]byte) ([]byte, error) {
		if len(args) > 0 {
			return nil, errors.New("this command takes no arguments")
		}
		return json.Marshal(report(ctx))
	}
}

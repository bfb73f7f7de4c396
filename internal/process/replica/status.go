package replica

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"os"
	"slices"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/network/link"
	"github.com/rmwpaxos/rmwpaxos/internal/network/membership"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/internal/redis/resp"
)

// Snapshot is a report that costs no message: its Quorum rests on heartbeats.
type Snapshot struct {
	admin.Status
	Core core.Status

	Connections, ConnectionLimit int
	AcceptErrors                 uint64
	// CertificateExpiry is zero without TLS.
	CertificateExpiry time.Time
}

// Snapshot describes the replica now.
func (r *Replica) Snapshot() Snapshot {
	state, stalled := r.look()
	snapshot := Snapshot{
		Status: r.describe(state, stalled, r.gossip.View()), Core: state, ConnectionLimit: r.connectionLimit, AcceptErrors: r.acceptFailures.count.Load(),
	}
	_, snapshot.CertificateExpiry = r.credentials.Load().validity()
	if r.redis != nil {
		snapshot.Connections = r.redis.Connections()
	}
	return snapshot
}

// Status is a report whose Quorum has been put to the test.
func (r *Replica) Status(ctx context.Context) admin.Status { return r.examine(ctx).Status }

func (r *Replica) examine(ctx context.Context) Snapshot {
	state, stalled := r.look()
	if state.Quorum {
		err := r.probe(ctx)
		state.Quorum, stalled = err == nil, errors.Is(err, errStalled)
	}
	view := r.gossip.View()
	status := r.describe(state, stalled, view)
	status.Advice = append(status.Advice, view.Problems...)
	return Snapshot{Status: status, Core: state}
}

// Probe finds out whether a quorum answers, by a read, which stores nothing.
func Probe(ctx context.Context, engine register.Engine) error {
	read := &register.Request{Key: []byte("rmwpaxos:probe"), Mode: register.Read}
	engine.Do(ctx, []*register.Request{read})
	return read.Err
}

func (r *Replica) describe(state core.Status, stalled bool, view membership.View) admin.Status {
	p := state.Proposer
	status := admin.Status{
		Quorum: state.Quorum, Epoch: state.Config.Epoch, MaxValue: state.MaxValue,
		Members: listMembers(state, append(view.Peers, r.self(core.Identity{Member: state.Member}))),
		Name:    r.name, Release: Release(), PID: os.Getpid(), Loops: state.Loops, Durability: state.Durability.String(),
		ClockDoubtSeconds: state.ClockDoubt.Seconds(), SkewedClients: []admin.SkewedClient{}, Healing: describeHealing(state.Upkeep),
		Counters: admin.Counters{
			FastWrites: p.FastWrites, SlowWrites: p.SlowWrites, Reads: p.Reads, WriteThroughs: p.WriteThroughs,
			Retries: p.Retries, ReadRetries: p.ReadRetries, Unavailable: p.Unavailable, Uncertain: p.Uncertain,
		},
	}
	if state.Cluster != 0 {
		status.Cluster = state.Cluster.String()
	}
	if state.Config.Joint() {
		thousandths := state.Upkeep.Progress
		for _, peer := range state.Peers {
			if peer.Driving {
				thousandths = max(thousandths, peer.Progress)
			}
		}
		status.Change = &admin.Change{Progress: float64(thousandths) / 1000}
	}
	for _, c := range state.SkewedClients {
		status.SkewedClients = append(status.SkewedClients, admin.SkewedClient{Addr: c.Addr, ClockSkewSeconds: c.Skew.Seconds()})
	}
	if stalled {
		status.Health, status.Summary = admin.Unavailable, errStalled.Error()
	} else {
		assess(&status, state, *r.waiting.Load())
	}
	r.addHazards(&status, stalled, view.Problems)
	return status
}

// listMembers joins what the configuration, the heartbeats and gossip know.
func listMembers(r core.Status, gossiped []membership.Peer) []admin.Member {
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
	for _, excused := range r.Upkeep.Healing.Excused {
		// What is known of the healing may be an epoch behind.
		if m := byID[excused.ID]; !m.Voter || m.Leaving {
			m.Name, m.Excused = excused.Name, true
			byID[excused.ID] = m
		}
	}
	self := core.Peer{Member: r.Member, Up: true, Voting: r.Standing == core.Voter, Used: r.Used, Slots: r.Slots, Damaged: r.Damaged, Skew: r.Skew, Storage: r.Storage}
	for _, p := range append(slices.Clone(r.Peers), self) {
		if m, listed := byID[p.Member]; listed && p.Up {
			m.Alive, m.Voting, m.Fabric = true, p.Voting && m.Voter, p.Fabric
			m.RoundTripMicros = float64(p.RoundTrip) / float64(time.Microsecond)
			m.DatagramBytes, m.Narrowed, m.ClockSkewSeconds = p.Datagram, p.Narrowed, p.Skew.Seconds()
			m.Slots, m.SlotsUsed, m.SlotsDamaged = uint64(p.Slots), uint64(p.Used), uint64(p.Damaged)
			m.ValueRoomBytes, m.ValueUsedBytes, m.SlotRoomBytes = p.Storage.ValueRoom, p.Storage.ValueUsed, p.Storage.OwnRoom
			m.DiskSeconds, m.CannotGrow = p.Storage.DiskTime.Seconds(), p.Storage.CannotGrow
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

func (r *Replica) routes(context.Context) admin.Routes {
	id, config := r.loop.Identity(), r.loop.Status().Config
	routes := admin.Routes{Wire: link.WireVersion, Cluster: id.Cluster, Keyed: r.config.KeyFile != ""}
	for _, p := range append(r.gossip.View().Peers, r.self(id)) {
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

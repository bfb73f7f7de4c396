package core

import (
	"reflect"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/network/link"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/pmem"
	"github.com/rmwpaxos/rmwpaxos/proposer"
)

// Standing says whether a member votes, or why not.
type Standing string

// The standings.
const (
	// Joining: it has no cluster, or has not learned its configuration.
	Joining Standing = "joining"
	// NonVoter: it serves clients, and is not among the voters.
	NonVoter Standing = "non-voter"
	// Starting: it is a voter, and waits for a quorum to find its file current.
	Starting Standing = "starting"
	// Twin: it is a voter, and another live process has its identity.
	Twin Standing = "second copy"
	// Voter: it votes.
	Voter Standing = "voting"
	// Failed: its file cannot be written.
	Failed Standing = "failed"
)

// Stats count what a core has done since it started.
type Stats struct {
	// Served is the requests that came from other proposers.
	Served    uint64
	Malformed uint64
	// Persists is the batches that changed the store. PersistTime is the sum of their times until they were durable.
	Persists    uint64
	PersistTime time.Duration
	// Crossed is the requests and messages that one loop has passed to another.
	Crossed uint64
	// LoopWait is how long loops have waited for each other, in all. The process fills it in.
	LoopWait time.Duration
	// Reunions is how often a peer was heard again after a silence.
	Reunions uint64
	// Disowned is how often the file was found to be an older copy.
	Disowned uint64
}

// Upkeep is what the background work reports of itself.
type Upkeep struct {
	// Driving says that this member carries out a change of voters, of which Progress thousandths are done.
	Driving  bool
	Progress uint64
	// Sweeping says that it is voting on leftovers.
	Sweeping bool
	// Repaired counts damaged slots, CaughtUp keys that this member had missed, and
	// Swept slots that held an expired value, a tombstone or only a promise.
	Repaired, CaughtUp, Swept uint64

	// Healing is what the reserved register held in HealingEpoch.
	Healing      paxos.Healing
	HealingEpoch uint64
	// Obstacle is why the remedy that is due here cannot be taken, or nil.
	Obstacle error
	// Name and AutoReplace come from the member's flags. With them it may take an absent voter's seat.
	Name        string
	AutoReplace time.Duration
}

// Peer is another member as its last heartbeat described it.
type Peer struct {
	Member paxos.MemberID
	// Up says that it answered within the last second. Silence is zero if it never did.
	Up        bool
	Silence   time.Duration
	RoundTrip time.Duration
	// Fabric is "udp", "verbs", or "" if there is no way to it.
	Fabric string
	// Datagram is the size of the largest datagram that is sent to it. Narrowed says that its path has dropped larger ones.
	Datagram int
	Narrowed bool
	// Skew is how far its wall clock is ahead of the cluster's time. It is zero if the two cannot be told apart.
	Skew   time.Duration
	Epoch  uint64
	Voting bool
	// Hears is as in paxos.Welcome.
	Hears paxos.Mask

	Used, Slots, Damaged int
	// Storage is zero unless it has Upgraded from the first release.
	Storage  paxos.Storage
	Upgraded bool
	Driving  bool
	Progress uint64
}

// SkewedClient is a Dial client whose wall clock is wrong.
type SkewedClient struct {
	Addr string
	Skew time.Duration
}

// Status is a snapshot of a core.
type Status struct {
	Member   paxos.MemberID
	Cluster  paxos.ClusterID
	Config   paxos.Config
	Standing Standing
	// Reason says why a NonVoter gave up its seat, if it did, or why it Failed.
	Reason string
	// Quorum says that a quorum of voters is up and voting.
	Quorum bool
	// Hears has those voters.
	Hears paxos.Mask
	// Peers are the other voters, and the other members that there is a route to.
	Peers []Peer

	// Skew is as in Peer. ClockDoubt is by how much the voters' clocks disagree without a
	// majority to settle it; until they agree, leases last up to twice that much longer.
	Skew, ClockDoubt time.Duration
	// SkewedClients are some of the Dial clients that have lately reported a Skew.
	SkewedClients []SkewedClient

	// These are zero in a client that only proposes.
	Durability           pmem.Durability
	Used, Slots, Damaged int
	Tombstones           int
	MaxValue             int
	Storage              paxos.Storage
	// CannotGrow is why the store last failed to grow, if it still has to.
	CannotGrow error

	Loops    int
	Upkeep   Upkeep
	Core     Stats
	Proposer proposer.Stats
	Link     link.Stats
}

// HealingIsStale reports whether Upkeep.Healing is of an earlier epoch. The founders' epoch has had no remedy.
func (s Status) HealingIsStale() bool { return s.Config.Epoch > max(s.Upkeep.HealingEpoch, 1) }

// Status returns a snapshot.
func (c *Core) Status() Status {
	s := Status{
		Member: c.record.Member, Cluster: c.record.Cluster, Config: c.record.Config,
		Loops: len(c.loops), Upkeep: c.upkeep, Core: c.stats, Proposer: c.proposer.Stats(), Link: c.link.Stats(),
	}
	for _, l := range c.loops[1:] {
		addCounts(reflect.ValueOf(&s.Core).Elem(), reflect.ValueOf(l.stats))
		addCounts(reflect.ValueOf(&s.Proposer).Elem(), reflect.ValueOf(l.proposer.Stats()))
		addCounts(reflect.ValueOf(&s.Link).Elem(), reflect.ValueOf(l.link.Stats()))
	}
	s.Standing, s.Reason = c.standing()
	s.Storage, s.CannotGrow = c.storage(), c.growth.failure
	if c.store != nil {
		s.Durability, s.Used, s.Slots, s.Damaged = c.store.Durability(), c.store.Used(), c.store.Slots(), len(c.store.Damage())
		s.MaxValue, s.Tombstones = c.store.MaxValue(), int(c.dues.tombstones.count.Load())
	}
	for _, p := range c.peers {
		if p.id != c.record.Member {
			s.Peers = append(s.Peers, c.describe(p))
		}
	}
	s.Hears = c.voters()
	s.Quorum = c.roll.IsQuorum(s.Hears)
	s.Skew, s.ClockDoubt, s.SkewedClients = c.clock.skew(c.clock.own), c.clockDoubt(), c.skewedClients()
	return s
}

// addCounts adds up the counts and the times in two structs of one type. Sizes, which are ints, stay.
func addCounts(sum, more reflect.Value) {
	switch sum.Kind() {
	case reflect.Uint64:
		sum.SetUint(sum.Uint() + more.Uint())
	case reflect.Int64:
		sum.SetInt(sum.Int() + more.Int())
	case reflect.Struct:
		for i := range sum.NumField() {
			addCounts(sum.Field(i), more.Field(i))
		}
	}
}

func (c *Core) describe(p *peer) Peer {
	w, up := p.welcome, c.isUp(p)
	peer := Peer{
		Member: p.id, Up: up, RoundTrip: p.roundTrip, Fabric: c.link.FabricOf(p.id), Epoch: w.Epoch, Voting: up && w.Voting,
		Used: int(w.Used), Slots: int(w.Slots), Damaged: int(w.Damaged), Driving: up && w.Driving, Progress: w.Progress,
		Storage: w.Storage, Upgraded: w.Wall != 0, Hears: w.Hears,
	}
	peer.Datagram, peer.Narrowed = c.link.DatagramOf(p.id)
	if c.hasReading(p) && p.reading.told {
		peer.Skew = c.clock.skew(p.reading.span)
	}
	if p.heard {
		peer.Silence = c.now - p.heardAt
	}
	return peer
}

func (c *Core) standing() (_ Standing, reason string) {
	switch {
	case c.failure != nil:
		return Failed, c.failure.Error()
	case c.record.Config.Epoch == 0:
		return Joining, ""
	case c.position < 0:
		return NonVoter, c.record.Disowned
	case c.Voting():
		return Voter, ""
	case c.now < c.admission.twinUntil:
		return Twin, ""
	}
	return Starting, ""
}

package admin

import (
	"net/netip"

	"github.com/rmwpaxos/rmwpaxos/internal/network/link"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

// Health is a cluster's state in one word.
type Health string

// The states. Degraded still serves, but needs attention.
const (
	Healthy     Health = "healthy"
	Degraded    Health = "degraded"
	Unavailable Health = "unavailable"
)

// Status is one replica's report on itself and its cluster. `rmwpaxos status --help` describes the fields.
type Status struct {
	Health  Health `json:"health"`
	Summary string `json:"summary"`
	// Advice says what is wrong and what to run, one matter to an entry.
	Advice []string `json:"advice"`
	// Quorum reports whether a read made for this report was answered.
	Quorum bool `json:"quorum"`
	// CanLose is how many more voters may fail.
	CanLose int `json:"can_lose"`

	// Cluster is empty until the replica has one.
	Cluster  string   `json:"cluster"`
	Epoch    uint64   `json:"epoch"`
	MaxValue int      `json:"max_value"`
	Members  []Member `json:"members"`
	// Change is nil unless the voters are changing.
	Change  *Change `json:"change,omitempty"`
	Healing Healing `json:"healing"`
	// ClockDoubtSeconds is by how much the voters' clocks disagree without a majority to settle it.
	ClockDoubtSeconds float64        `json:"clock_doubt_s"`
	SkewedClients     []SkewedClient `json:"skewed_clients"`

	Name       string   `json:"name"`
	Release    string   `json:"release"`
	PID        int      `json:"pid"`
	Durability string   `json:"durability"`
	Loops      int      `json:"loops"`
	Counters   Counters `json:"counters"`
	// Hazards are those of the replica that made the report. Advice explains each.
	Hazards         []Hazard `json:"hazards"`
	LogLinesDropped uint64   `json:"log_lines_dropped"`
}

// Self is the entry of the replica that made the report.
func (s Status) Self() Member {
	for _, m := range s.Members {
		if m.Self {
			return m
		}
	}
	return Member{}
}

// Member is a voter, an excused one, or a live replica without a vote.
type Member struct {
	Name string `json:"name"`
	ID   string `json:"id"`
	Self bool   `json:"self"`
	// Voter means that it is in the configuration, and Voting that it answers as one now.
	Voter  bool `json:"voter"`
	Voting bool `json:"voting"`
	// Joining and Leaving voters are in only one of the two sets of a change.
	Joining bool `json:"joining"`
	Leaving bool `json:"leaving"`
	Alive   bool `json:"alive"`
	// Excused means that it was taken out of the voters for being away, and gets its vote back when it returns.
	Excused bool `json:"excused"`

	Addr   netip.AddrPort `json:"addr"`
	Gossip netip.AddrPort `json:"gossip"`
	// Fabric is "udp" or "verbs"; it is empty for the replica itself and where there is no way.
	Fabric          string  `json:"fabric"`
	RoundTripMicros float64 `json:"round_trip_us"`
	// DatagramBytes is the size of the largest datagram that is sent to it. Narrowed says that its path has dropped larger ones.
	DatagramBytes int  `json:"datagram_bytes"`
	Narrowed      bool `json:"narrowed"`
	// ClockSkewSeconds is how far its clock is ahead of the cluster's time.
	ClockSkewSeconds float64 `json:"clock_skew_s"`

	Slots        uint64 `json:"slots"`
	SlotsUsed    uint64 `json:"slots_used"`
	SlotsDamaged uint64 `json:"slots_damaged"`
	// ValueRoomBytes is shared by the values that do not fit their slots.
	ValueRoomBytes int64 `json:"value_room_bytes"`
	ValueUsedBytes int64 `json:"value_used_bytes"`
	// SlotRoomBytes is what the slots from the first release hold besides.
	SlotRoomBytes int64 `json:"slot_room_bytes"`
	// DiskSeconds is how long its disk has lately taken for a batch. CannotGrow says that it has failed to follow a resize.
	DiskSeconds float64 `json:"disk_s"`
	CannotGrow  bool    `json:"cannot_grow"`
}

// SkewedClient is a Dial client whose clock is wrong.
type SkewedClient struct {
	Addr             string  `json:"addr"`
	ClockSkewSeconds float64 `json:"clock_skew_s"`
}

// StopVerdict says whether the cluster can do without one replica now.
type StopVerdict struct {
	Name   string `json:"name"`
	Safe   bool   `json:"safe"`
	Reason string `json:"reason"`
	// TooFewVoters means that waiting does not help.
	TooFewVoters bool `json:"too_few_voters"`
}

func (v StopVerdict) String() string {
	if v.Safe {
		return "safe to stop " + v.Name + ": " + v.Reason
	}
	return "not safe to stop " + v.Name + ": " + v.Reason
}

// Change is a change of voters under way.
type Change struct {
	// Progress runs from 0 to 1.
	Progress float64 `json:"progress"`
}

// Counters count the requests that one replica has proposed since it started.
type Counters struct {
	FastWrites    uint64 `json:"fast_writes"`
	SlowWrites    uint64 `json:"slow_writes"`
	Reads         uint64 `json:"reads"`
	WriteThroughs uint64 `json:"write_throughs"`
	Retries       uint64 `json:"retries"`
	ReadRetries   uint64 `json:"read_retries"`
	Unavailable   uint64 `json:"unavailable"`
	Uncertain     uint64 `json:"uncertain"`
}

// Routes is what a client needs in order to propose for itself.
type Routes struct {
	Wire int `json:"wire"`
	// Cluster is zero until the replica has one.
	Cluster paxos.ClusterID `json:"cluster,string"`
	// Keyed says that the fabric needs the cluster key.
	Keyed   bool    `json:"keyed"`
	Members []Route `json:"members"`
}

// Route says where one member is.
type Route struct {
	ID     paxos.MemberID `json:"id,string"`
	Addr   netip.AddrPort `json:"addr"`
	Fabric link.Route     `json:"fabric"`
}

package vitals

import (
	"math"
	"slices"

	"github.com/rmwpaxos/rmwpaxos/internal/network/link"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/process/replica"
)

// Metric is one sample.
type Metric struct {
	Name, Help string
	// Counter is false for a gauge.
	Counter bool
	// Labels are pairs of a name and a value.
	Labels []string
	Value  float64
}

// Metrics turns a snapshot into samples. docs/monitoring.md lists them.
func Metrics(s replica.Snapshot) (metrics []Metric) {
	out := sink(func(m Metric) {
		m.Name = "rmwpaxos_" + m.Name
		metrics = append(metrics, m)
	})
	out.cluster(s)
	out.requests(s)
	out.store(s)
	out.hazards(s)
	out.clocks(s)
	out.datagrams(s.Core.Link)
	for _, m := range s.Members {
		if !m.Self {
			out.peer(m)
		}
	}
	return metrics
}

type sink func(Metric)

func (out sink) gauge(name, help string, value float64, labels ...string) {
	out(Metric{Name: name, Help: help, Labels: labels, Value: value})
}

func (out sink) flag(name, help string, set bool, labels ...string) {
	value := 0.0
	if set {
		value = 1
	}
	out.gauge(name, help, value, labels...)
}

func (out sink) counter(name, help string, value uint64, labels ...string) {
	out(Metric{Name: name + "_total", Help: help, Counter: true, Labels: labels, Value: float64(value)})
}

func (out sink) counters(name, help, label string, values map[string]uint64) {
	for kind, value := range values {
		out.counter(name, help, value, label, kind)
	}
}

func (out sink) cluster(s replica.Snapshot) {
	self := s.Self()
	out.gauge("info", "Facts about this replica, as labels.", 1,
		"name", s.Name, "id", self.ID, "cluster_id", s.Cluster, "release", s.Release, "durability", s.Durability)
	out.flag("healthy", "Whether the cluster needs no attention, as this replica sees it.", s.Health == admin.Healthy)
	out.flag("quorum", "Whether a quorum of voters is up and voting.", s.Quorum)
	out.flag("voter", "Whether this replica is among the voters.", self.Voter)
	out.flag("voting", "Whether this replica votes now.", self.Voting)
	out.flag("voters_changing", "Whether a change of voters is under way.", s.Change != nil)
	out.gauge("voters", "Voters in the configuration.", float64(len(s.Core.Config.Members())))
	out.gauge("voters_excused", "Members that were taken out of the voters for being away.", float64(len(s.Core.Upkeep.Healing.Excused)))
	out.counter("remedies", "Voters that the cluster has excused, readmitted or replaced by itself, since its founding.", s.Healing.Total)
	out.gauge("tolerable_failures", "How many more voters may fail.", float64(s.CanLose))
	out.gauge("epoch", "The number of the configuration, which rises with each change of voters and each repair.", float64(s.Epoch))
	out.gauge("connections", "Redis clients that are connected.", float64(s.Connections))
}

func (out sink) requests(s replica.Snapshot) {
	p := s.Core.Proposer
	out.counters("requests", "Requests proposed by this replica, by how they ended. A fast write took one round trip. "+
		"Reads include updates that changed nothing, and one for each status and each probe of readiness or safety.", "outcome", map[string]uint64{
		"fast_write": p.FastWrites, "slow_write": p.SlowWrites, "read": p.Reads,
		"unavailable": p.Unavailable, "uncertain": p.Uncertain, "full": p.Full,
	})
	out.counter("write_throughs", "Writes of other proposers that this one completed.", p.WriteThroughs)
	out.counters("retries", "Further tries: of a prepare after a conflict or a silence, of a read that met a write, or of one message.", "kind", map[string]uint64{
		"prepare": p.Retries, "read": p.ReadRetries, "retransmission": p.Retransmissions,
	})
	out.counter("acceptor_requests", "Requests that came from other proposers.", s.Core.Core.Served)
}

func (out sink) store(s replica.Snapshot) {
	r := s.Core
	out.gauge("slots", "Slots in the data file.", float64(r.Slots))
	out.gauge("slots_used", "Slots that are taken.", float64(r.Used))
	out.gauge("slots_deleted", "Slots that deleted keys hold until every voter knows.", float64(r.Tombstones))
	out.gauge("slots_damaged", "Damaged slots that await repair.", float64(r.Damaged))
	out.gauge("value_room_bytes", "Room that the values share which do not fit their slots.", float64(r.Storage.ValueRoom))
	out.gauge("value_used_bytes", "The part of the room for values that is taken.", float64(r.Storage.ValueUsed))
	out.gauge("max_value_bytes", "The longest value as stored.", float64(r.MaxValue))
	out.gauge("disk_seconds", "How long the disk has lately taken for a batch.", r.Storage.DiskTime.Seconds())
	out.counter("repairs", "Damaged slots that were repaired from the other replicas.", r.Upkeep.Repaired)
	out.counter("caught_up", "Keys whose missed writes were fetched in the background: after a start, after a voter was out of reach, "+
		"and hourly. A voter compares up to about 25,000 keys a second, and fetches up to 5,000.", r.Upkeep.CaughtUp)
	out.counter("swept", "Slots of expired or deleted keys that the sweep dealt with.", r.Upkeep.Swept)
	out(Metric{Name: "loops", Help: "The loops that this replica runs.", Value: float64(s.Loops)})
	out(Metric{Name: "loop_wait_seconds_total", Help: "Time that loops have waited for each other.", Counter: true, Value: r.Core.LoopWait.Seconds()})
	out.counter("loop_crossings", "Requests and messages that one loop passed to another.", r.Core.Crossed)
	out.counter("persists", "Batches that were made durable.", r.Core.Persists)
	out(Metric{Name: "persist_seconds_total", Help: "Time that batches took to become durable.", Counter: true, Value: r.Core.PersistTime.Seconds()})
}

func (out sink) hazards(s replica.Snapshot) {
	for _, hazard := range admin.Hazards {
		out.flag("hazard", "Whether something that this replica relies on is not as it should be.", slices.Contains(s.Hazards, hazard), "kind", string(hazard))
	}
	out.counter("log_lines_dropped", "Lines that the log did not take.", s.LogLinesDropped)
	out.counter("accept_errors", "Failures to accept a connection.", s.AcceptErrors)
	out.gauge("connections_limit", "Redis clients that may be connected.", float64(s.ConnectionLimit))
	if !s.CertificateExpiry.IsZero() {
		out.gauge("certificate_expiry_timestamp_seconds", "When the TLS certificate in use expires, or the first of its chain.", float64(s.CertificateExpiry.Unix()))
	}
}

func (out sink) clocks(s replica.Snapshot) {
	worst := 0.0
	for _, c := range s.SkewedClients {
		worst = max(worst, math.Abs(c.ClockSkewSeconds))
	}
	out.gauge("clock_skew_seconds", "How far this replica's clock is ahead of the cluster's time.", s.Self().ClockSkewSeconds)
	out.gauge("clock_doubt_seconds", "By how much the voters' clocks disagree without a majority to settle it. Leases last up to twice that much longer.", s.ClockDoubtSeconds)
	out.gauge("client_clock_skew_seconds", "The largest error, either way, that a Dial client has lately reported of its clock.", worst)
}

func (out sink) datagrams(s link.Stats) {
	for fabric, traffic := range map[string]link.Traffic{"udp": s.UDP, "verbs": s.Verbs} {
		out.counter("datagrams_sent", "Datagrams sent.", traffic.DatagramsSent, "fabric", fabric)
		out.counter("datagrams_received", "Datagrams received.", traffic.DatagramsReceived, "fabric", fabric)
		out.counter("datagrams_refused", "Datagrams that the fabric would not send.", traffic.DatagramsRefused, "fabric", fabric)
		out.counter("sent_bytes", "Bytes sent in datagrams.", traffic.BytesSent, "fabric", fabric)
		out.counter("received_bytes", "Bytes received in datagrams.", traffic.BytesReceived, "fabric", fabric)
	}
	out.counter("datagrams_overflowed", "UDP datagrams that did not fit in the receive buffer. Linux only.", s.Overflowed)
	out.gauge("receive_buffer_bytes", "The size of the UDP receive buffer. Linux only.", float64(s.ReceiveBuffer))
	r := s.Rejected
	out.counters("datagrams_rejected", "Datagrams received and dropped.", "reason", map[string]uint64{
		"malformed": r.Malformed, "damaged": r.Damaged, "newer_version": r.NewerVersion,
		"wrong_key": r.WrongKey, "wrong_cluster": r.WrongCluster, "wrong_receiver": r.WrongReceiver,
	})
}

func (out sink) peer(m admin.Member) {
	labels := []string{"peer", m.Name, "peer_id", m.ID}
	out.flag("peer_up", "Whether the peer has answered within a second.", m.Alive, labels...)
	if m.Voter {
		out.flag("peer_voting", "Whether the peer, a voter, votes.", m.Voting, labels...)
	}
	if m.Fabric != "" {
		out.gauge("peer_round_trip_seconds", "Round trip of the last heartbeat, which includes waking an idle peer.", m.RoundTripMicros/1e6, labels...)
		out.gauge("peer_datagram_bytes", "The largest datagram that is sent to the peer.", float64(m.DatagramBytes), labels...)
		out.flag("peer_narrowed", "Whether the path to the peer has dropped larger datagrams.", m.Narrowed, labels...)
		out.gauge("peer_clock_skew_seconds", "How far the peer's clock is ahead of the cluster's time.", m.ClockSkewSeconds, labels...)
		out.gauge("peer_fabric", "The fabric in use with the peer, as a label.", 1, append(labels, "fabric", m.Fabric)...)
	}
}

package bench

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/rmwpaxos/rmwpaxos/bench/internal/baseline"
	"github.com/rmwpaxos/rmwpaxos/bench/internal/load"
	"github.com/rmwpaxos/rmwpaxos/bench/internal/remote"
	"github.com/rmwpaxos/rmwpaxos/bench/internal/rig"
	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/units"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

const (
	// shortRounds splits each repeat, because the host's speed drifts within a second by more than the ratios may.
	shortRounds = 3
	maxClients  = 4096
	minValue    = 8
	// valueRoom is for what is stored beside a value's bytes.
	valueRoom = 32
)

var loneWriter = load.Workload{Clients: 1, Writes: 1}

// FastWrite has the flags of that workload alone.
type FastWrite struct {
	Caller    string     `enum:"auto,embedded,dial" default:"auto" placeholder:"KIND" help:"embedded or dial (default: embedded, or dial with --addr)."`
	Replicas  int        `env:"RMWPAXOS_BENCH_REPLICAS" placeholder:"N" help:"Voters (default: 3, or one per host)."`
	Clients   []int      `placeholder:"N" help:"Also measure this many callers at once."`
	ValueSize units.Size `placeholder:"SIZE" help:"Write values of this size, not a counter."`
}

func (o Options) checkFastWrite() error {
	f, hosts := o.FastWrite, len(o.Hosts)
	given := f.Caller == "embedded" || f.Caller == "dial" || f.Replicas != 0 || len(f.Clients) > 0 || f.ValueSize != 0 || hosts > 0
	switch {
	case given && slices.ContainsFunc(o.Workloads, func(name string) bool { return name != "fast-write" }):
		return errors.New("--hosts, --caller, --replicas, --clients and --value-size are for fast-write alone")
	case o.Running != nil && (f.Caller == "embedded" || f.Replicas != 0):
		return errors.New("with --addr the cluster has its voters already; leave out --replicas and --caller embedded")
	case f.Replicas != 0 && (f.Replicas < 2 || f.Replicas > paxos.MaxVoters):
		return fmt.Errorf("--replicas %d is out of range; use 2 to %d", f.Replicas, paxos.MaxVoters)
	case hosts > 0 && o.Running == nil && o.voters() > paxos.MaxVoters:
		return fmt.Errorf("--hosts makes %d voters, and a cluster has at most %d", o.voters(), paxos.MaxVoters)
	case hosts > 0 && f.Replicas != 0 && f.Replicas != hosts+1 && (f.Replicas != hosts || f.Caller != "dial"):
		return fmt.Errorf("--replicas %d does not fit %d other hosts; each has one replica, and so has this one, which only --caller dial can do without", f.Replicas, hosts)
	case hosts > 0 && o.ClusterKey:
		return errors.New("a cluster across --hosts always has a key; leave out --cluster-key")
	case slices.ContainsFunc(f.Clients, func(n int) bool { return n < 1 || n > maxClients }):
		return fmt.Errorf("--clients %v is out of range; use 1 to %d", f.Clients, maxClients)
	case f.ValueSize != 0 && (f.ValueSize < minValue || f.ValueSize > paxos.MaxStoredValue):
		return fmt.Errorf("--value-size %s is out of range; use %s to %s", f.ValueSize, units.Size(minValue), units.Size(paxos.MaxStoredValue))
	}
	return nil
}

func (o Options) voters() int {
	if len(o.Hosts) > 0 {
		return cmp.Or(o.Replicas, len(o.Hosts)+1)
	}
	return cmp.Or(o.Replicas, 3)
}

// keys has one key for each of so many callers.
func (f FastWrite) keys(callers int) *load.Keyspace {
	if f.ValueSize == 0 {
		return load.Counters(callers)
	}
	return load.OwnedValues(callers, int(f.ValueSize))
}

func splitRounds(s *rig.Session, rounds int) {
	s.Repeats, s.Duration = s.Repeats*rounds, s.Duration/time.Duration(rounds)
	s.Note(fmt.Sprintf("Each repeat is split into %d rounds.", rounds))
}

func (o Options) fastWrite(s *rig.Session) error {
	hosts, err := s.Connect()
	if err != nil {
		return err
	}
	watch := fabric.InstallStopwatch()
	defer watch.Uninstall()
	clients := slices.Compact(slices.Sorted(slices.Values(append([]int{1}, o.Clients...))))
	// Beside those of the loads, the stopwatch has two keys.
	spec := rig.Spec{Replicas: o.voters(), Keys: 2, Hosts: hosts, Dial: o.Caller == "dial", Timed: true}
	for _, n := range clients {
		spec.Keys += n
	}
	if o.ValueSize == 0 {
		s.Note("Each write adds 1 to a counter.")
	} else {
		s.Note(fmt.Sprintf("Each write stores %s of random bytes.", o.ValueSize))
		spec.MaxValue = min(int(o.ValueSize)+valueRoom, paxos.MaxStoredValue)
	}
	system, err := s.Embedded(spec)
	if err != nil {
		return err
	}
	var writes []*rig.Trial
	for _, n := range clients {
		workload := load.Workload{Clients: n, Writes: 1, OwnKeys: true}
		writes = append(writes, &rig.Trial{Name: fmt.Sprintf("fast write, %d callers", n), System: system, Keys: o.keys(n), Workload: workload})
	}
	write, keyed := writes[0], &rig.Trial{Name: "fast write with a cluster key", Keys: o.keys(1), Workload: loneWriter}
	if write.Name = "fast write"; o.ClusterKey && s.Running == nil {
		spec.Keyed = true
		if keyed.System, err = s.Embedded(spec); err != nil {
			return err
		}
		writes = append(writes, keyed)
	}
	splitRounds(s, shortRounds)
	timer := lapTimer{s, watch, system, func() *load.Keyspace { return o.keys(1) }}
	b, err := o.baselines(s, timer, hosts)
	if err != nil {
		return err
	}
	if err := s.Measure(slices.Concat(writes, b.trials())...); err != nil {
		return err
	}
	shown := writes
	if b != nil {
		fastest := fastest(b.toAll)
		s.Ratio("p50 over that of the "+fastest.Name, rig.P50, write, fastest, rig.AtMost(1.3))
		s.Ratio("p99 over that of the "+fastest.Name, rig.P99, write, fastest, rig.AtMost(2))
		s.Ratio("p50 over that of "+b.quorumName, rig.P50, write, b.toQuorum, rig.NoTarget)
		shown = append(shown, fastest, b.toQuorum)
	}
	s.Figure("writes in one round trip", write.Values(rig.OneRoundTrip), "%", rig.AtLeast(99))
	s.Figure("allocations per write, in the whole process", write.Values(rig.Allocations), "", rig.NoTarget)
	s.Ratio("p50 with a cluster key over p50 without", rig.P50, keyed, write, rig.AtMost(1.1))
	setting := fmt.Sprintf("\n%s, %d voters, %s", system.Caller, system.Voters, s.Fabric)
	switch {
	case s.Running != nil:
		setting += ", a running cluster"
	case len(hosts) == 0:
		setting += fmt.Sprintf(", %s durability, one host", s.Durability)
	case s.SharesMachine():
		setting += fmt.Sprintf(", %s durability, hosts that share a machine", s.Durability)
	default:
		setting += fmt.Sprintf(", %s durability, %d hosts", s.Durability, len(hosts)+1)
	}
	if s.Out != "" {
		s.Distribution("fast-write", "Latency of a write"+setting, shown)
	}
	if !s.Wants(write.Name) {
		return nil
	}
	return timer.breakDown("Where a write's time goes"+setting, b)
}

// bareExchanges have the datagram sizes of a fast write.
type bareExchanges struct {
	// toAll has a trial for each way to wait. toQuorum leaves out the peers whose answers are not needed.
	toAll      []*rig.Trial
	toQuorum   *rig.Trial
	quorum     *baseline.Exchange
	quorumName string
}

func (b *bareExchanges) trials() []*rig.Trial {
	if b == nil {
		return nil
	}
	return append([]*rig.Trial{b.toQuorum}, b.toAll...)
}

// baselines puts an echo beside each voter that the caller sends to. It returns nil if it cannot.
func (o Options) baselines(s *rig.Session, timer lapTimer, hosts []*remote.Host) (*bareExchanges, error) {
	peers, needed := timer.system.Voters, timer.system.Voters/2+1
	if timer.system.Caller == rig.EmbeddedCaller {
		peers, needed = peers-1, needed-1
	}
	switch {
	case s.Running != nil && len(hosts) == 0:
		s.Note("There is no baseline. For one, run `rmwpaxos bench-host` beside each voter, and name those in --hosts.")
		return nil, nil
	case s.Running != nil && len(hosts) != peers && len(hosts) != peers-1:
		return nil, fmt.Errorf("the cluster has %d voters, and --hosts names %d; name the host of each, except this one", peers, len(hosts))
	}
	request, reply, err := timer.datagramSizes()
	if err != nil {
		return nil, err
	}
	s.Note(fmt.Sprintf("The baseline is a bare exchange over the same fabric. Like the write, it sends %d bytes to each of %d peers, and awaits %d bytes from %d of them.",
		request, peers, reply, needed))
	b := &bareExchanges{quorumName: "one peer alone"}
	if needed > 1 {
		b.quorumName = fmt.Sprint(needed, " peers alone")
	}
	s.Note(fmt.Sprintf("A writer sends to its slower peers in batches, so an exchange with %s is shown too.", b.quorumName))
	start := func(name string, echoes int, modes ...baseline.Mode) (exchange *baseline.Exchange, trials []*rig.Trial, err error) {
		here := &baseline.Processes{Command: o.Echo, Place: s.Place(hosts)}
		s.Defer(here.Close)
		all := slices.Repeat([]baseline.Host{here}, peers-len(hosts))
		for _, h := range hosts {
			all = append(all, h)
		}
		exchange, err = baseline.Start(baseline.Plan{
			Own: here.Place, Verbs: s.Fabric == "verbs", Hosts: all[:echoes], Needed: needed, RequestSize: request, ReplySize: reply,
		})
		if err != nil {
			return nil, nil, err
		}
		s.Defer(exchange.Close)
		for _, mode := range modes {
			trials = append(trials, bareTrial(name, exchange, mode))
			if len(hosts) == 0 {
				trials[len(trials)-1].System.Pids = here.Pids
			}
		}
		return exchange, trials, nil
	}
	var toQuorum []*rig.Trial
	if b.quorum, toQuorum, err = start(b.quorumName, needed, baseline.Spinning); err != nil {
		return nil, err
	}
	b.toQuorum = toQuorum[0]
	_, b.toAll, err = start("baseline", peers, baseline.Modes...)
	return b, err
}

func bareTrial(name string, exchange *baseline.Exchange, mode baseline.Mode) *rig.Trial {
	return &rig.Trial{
		Name: name + ", " + mode.Name, Keys: load.Counters(1), Workload: load.Workload{Clients: 1},
		System: rig.System{Target: exchange.Target(mode), Stateless: true},
	}
}

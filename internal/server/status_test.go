package server

import (
	"slices"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/logqueue"
	"github.com/rmwpaxos/rmwpaxos/internal/membership"
	"github.com/rmwpaxos/rmwpaxos/internal/node"
	"github.com/rmwpaxos/rmwpaxos/internal/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/replica"
)

func TestStatusNamesWrongClocksAndNarrowPaths(t *testing.T) {
	s := Server{name: "a", logQueue: logqueue.New(nil)}
	s.core.Store(&core{})
	s.waiting.Store(new(""))
	for advice, test := range map[string]struct {
		change func(r *replica.Status, noise time.Duration)
		health admin.Health
	}{
		"clock of b is about 60 s ahead": {func(r *replica.Status, noise time.Duration) { r.Peers[0].Skew = time.Minute + noise }, admin.Degraded},
		"clock of a is about 2 h behind": {func(r *replica.Status, noise time.Duration) { r.Skew = -2*time.Hour + noise }, admin.Degraded},
		"clocks disagree by about 5 min": {func(r *replica.Status, noise time.Duration) { r.ClockDoubt = 5*time.Minute + noise }, admin.Degraded},
		"Dial client at 127.0.0.1:9 is about 3 s ahead": {func(r *replica.Status, noise time.Duration) {
			r.SkewedClients = []node.SkewedClient{{Addr: "127.0.0.1:9", Skew: 3*time.Second + noise}}
		}, admin.Healthy},
		"path to b drops large packets": {func(r *replica.Status, noise time.Duration) {
			r.Peers[0].Narrowed, r.Peers[0].Skew = true, time.Second/2+noise
		}, admin.Healthy},
	} {
		report := func(noise time.Duration) admin.Status {
			r := replica.Status{
				Member: 'a', Cluster: 1, Config: paxos.Config{Epoch: 1, Voters: voterSet("ab")}, Standing: node.Voter, Quorum: true, Registers: 1,
				Peers: []node.Peer{{Member: 'b', Up: true, Voting: true, Registers: 1}},
			}
			test.change(&r, noise)
			return s.describe(r, false, membership.View{})
		}
		low, high := report(-100*time.Millisecond), report(100*time.Millisecond)
		if !advises(advice)(low) || len(low.Advice) != 1 || low.Health != test.health || !slices.Equal(low.Advice, high.Advice) {
			t.Errorf("want %q, got %s with %q, then %q", advice, low.Health, low.Advice, high.Advice)
		}
	}
}

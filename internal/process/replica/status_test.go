package replica

import (
	"slices"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/network/membership"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/process/logqueue"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

func TestStatusNamesWrongClocksAndNarrowPaths(t *testing.T) {
	r := Replica{name: "a", logQueue: logqueue.New(nil)}
	r.waiting.Store(new(""))
	for advice, test := range map[string]struct {
		change func(state *core.Status, noise time.Duration)
		health admin.Health
	}{
		"clock of b is about 60 s ahead": {func(state *core.Status, noise time.Duration) { state.Peers[0].Skew = time.Minute + noise }, admin.Degraded},
		"clock of a is about 2 h behind": {func(state *core.Status, noise time.Duration) { state.Skew = -2*time.Hour + noise }, admin.Degraded},
		"clocks disagree by about 5 min": {func(state *core.Status, noise time.Duration) { state.ClockDoubt = 5*time.Minute + noise }, admin.Degraded},
		"Dial client at 127.0.0.1:9 is about 3 s ahead": {func(state *core.Status, noise time.Duration) {
			state.SkewedClients = []core.SkewedClient{{Addr: "127.0.0.1:9", Skew: 3*time.Second + noise}}
		}, admin.Healthy},
		"path to b drops large packets": {func(state *core.Status, noise time.Duration) {
			state.Peers[0].Narrowed, state.Peers[0].Skew = true, time.Second/2+noise
		}, admin.Healthy},
	} {
		report := func(noise time.Duration) admin.Status {
			state := core.Status{
				Member: 'a', Cluster: 1, Config: paxos.Config{Epoch: 1, Voters: voterSet("ab")}, Standing: core.Voter, Quorum: true, Slots: 1,
				Peers: []core.Peer{{Member: 'b', Up: true, Voting: true, Slots: 1}},
			}
			test.change(&state, noise)
			return r.describe(state, false, membership.View{})
		}
		low, high := report(-100*time.Millisecond), report(100*time.Millisecond)
		if !advises(advice)(low) || len(low.Advice) != 1 || low.Health != test.health || !slices.Equal(low.Advice, high.Advice) {
			t.Errorf("want %q, got %s with %q, then %q", advice, low.Health, low.Advice, high.Advice)
		}
	}
}

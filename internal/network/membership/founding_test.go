package membership

import (
	"net/netip"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

func candidate(id paxos.MemberID, name string, changes ...func(*Peer)) Peer {
	p := Peer{
		Member: id, Name: name, MaxValue: 1024, Bootstrap: 3, Alive: true,
		Gossip: netip.AddrPortFrom(netip.IPv6Loopback(), uint16(id)),
	}
	for _, change := range changes {
		change(&p)
	}
	return p
}

func TestDecide(t *testing.T) {
	abc := []paxos.Member{{ID: 1, Name: "a"}, {ID: 2, Name: "b"}, {ID: 3, Name: "c"}}
	ours := ClusterOf(abc)
	pledged := func(id paxos.ClusterID) func(*Peer) { return func(p *Peer) { p.Pledge = id } }
	in := func(id paxos.ClusterID) func(*Peer) { return func(p *Peer) { p.Cluster = id } }
	bootstrap := func(n int) func(*Peer) { return func(p *Peer) { p.Bootstrap = n } }
	dead := func(p *Peer) { p.Alive = false }
	b, c := candidate(2, "b"), candidate(3, "c")

	for name, test := range map[string]struct {
		bootstrap int
		pledged   []paxos.Member
		peers     []Peer
		untried   bool
		want      Action
		cluster   paxos.ClusterID
		why       string
	}{
		"exactly N":                {bootstrap: 3, peers: []Peer{c, b}, want: Pledge},
		"the dead do not count":    {bootstrap: 3, peers: []Peer{b, c, candidate(4, "c", dead)}, want: Pledge},
		"nor do bystanders":        {bootstrap: 3, peers: []Peer{b, c, candidate(4, "d", bootstrap(0))}, want: Pledge},
		"pledged, restarted bare":  {bootstrap: 3, peers: []Peer{b, candidate(3, "c", bootstrap(0), pledged(ours))}, want: Pledge},
		"too few":                  {bootstrap: 3, peers: []Peer{b}, why: "2 of 3 founders have met (a, b)"},
		"one lacks the flag":       {bootstrap: 3, peers: []Peer{b, candidate(3, "c", bootstrap(0))}, why: "lacks --bootstrap"},
		"too many":                 {bootstrap: 3, peers: []Peer{b, c, candidate(4, "d")}, why: "4 empty replicas"},
		"another N":                {bootstrap: 3, peers: []Peer{b, candidate(3, "c", bootstrap(5))}, why: "--bootstrap 5"},
		"another size":             {bootstrap: 3, peers: []Peer{b, candidate(3, "c", func(p *Peer) { p.MaxValue = 4096 })}, why: "--max-value 4KiB"},
		"twins":                    {bootstrap: 3, peers: []Peer{b, candidate(3, "a")}, why: "same name"},
		"wiped while founding":     {bootstrap: 3, peers: []Peer{b, candidate(3, "c", pledged(9))}, why: "other replicas"},
		"no flag":                  {peers: []Peer{b, c}, why: "--bootstrap N"},
		"alone, before --join":     {bootstrap: 1, untried: true, why: "--join"},
		"a cluster beats the flag": {bootstrap: 1, peers: []Peer{candidate(2, "b", in(7))}, want: Join, cluster: 7},
		"two clusters":             {peers: []Peer{candidate(2, "b", in(7)), candidate(3, "c", in(8))}, why: "two clusters"},
		"unanimous":                {pledged: abc, peers: []Peer{candidate(2, "b", pledged(ours)), candidate(3, "c", pledged(ours), dead)}, want: Found, cluster: ours},
		"a majority is not all":    {pledged: abc, peers: []Peer{candidate(2, "b", pledged(ours)), c}, why: "c must still agree"},
		"a name is not an id":      {pledged: abc, peers: []Peer{candidate(2, "b", pledged(ours)), candidate(4, "c", pledged(ours))}, why: "delete their data files"},
		"already founded":          {pledged: abc, peers: []Peer{candidate(2, "b", in(ours))}, want: Found, cluster: ours},
		"resized after pledging":   {pledged: abc, peers: []Peer{candidate(2, "b", pledged(ours), func(p *Peer) { p.MaxValue = 64 })}, why: "--max-value 64B"},
		"split pledges":            {pledged: abc, peers: []Peer{candidate(2, "b", pledged(9))}, why: "b pledged to another list"},
		"the others won":           {pledged: abc, peers: []Peer{candidate(2, "b", in(9))}, want: Join, cluster: 9},
		"a stranger's cluster":     {pledged: abc, peers: []Peer{candidate(4, "d", in(9))}, why: "b, c must still agree"},
	} {
		got := Decide(candidate(1, "a", bootstrap(test.bootstrap)), test.pledged, View{Peers: test.peers, Tried: !test.untried})
		listed := got.Action != Pledge && got.Action != Found || slices.Equal(got.Founders, abc)
		if got.Action != test.want || got.Cluster != test.cluster || !strings.Contains(got.Why, test.why) || !listed {
			t.Errorf("%s: %+v", name, got)
		}
	}
}

// Five hosts take steps on stale and partial views, and are wiped at any time.
func TestOnlyUnanimousListsAreFounded(t *testing.T) {
	foundings := 0
	rapid.Check(t, func(t *rapid.T) {
		type host struct {
			self    Peer
			pledged []paxos.Member
			seen    map[paxos.MemberID]Peer
		}
		var hosts [5]host
		var lastID paxos.MemberID
		wipe := func(i int) {
			lastID++
			hosts[i] = host{self: candidate(lastID, string(rune('a'+i))), seen: map[paxos.MemberID]Peer{}}
		}
		for i := range hosts {
			wipe(i)
		}
		pledges := map[paxos.MemberID]paxos.ClusterID{}
		pick := rapid.SampledFrom([]int{0, 0, 0, 1, 1, 1, 2, 2, 2, 3, 4})
		for range 150 {
			i, other := pick.Draw(t, "host"), hosts[pick.Draw(t, "other")].self
			h := &hosts[i]
			switch event := rapid.IntRange(0, 40).Draw(t, "event"); {
			case event == 20:
				wipe(i)
			case event > 35:
				delete(h.seen, other.Member)
			case other.Member != h.self.Member:
				h.seen[other.Member] = other
			}
			if h.self.Cluster != 0 {
				continue
			}
			var runs []Peer
			for _, p := range h.seen {
				runs = append(runs, p)
			}
			switch step := Decide(h.self, h.pledged, View{Peers: elect(h.self, runs), Tried: true}); step.Action {
			case Pledge:
				if pledges[h.self.Member] != 0 {
					t.Fatalf("%s pledges twice", h.self.Name)
				}
				h.pledged, h.self.Pledge = step.Founders, ClusterOf(step.Founders)
				pledges[h.self.Member] = h.self.Pledge
			case Found:
				for _, m := range step.Founders {
					if pledges[m.ID] != step.Cluster {
						t.Fatalf("%s founds %v without the pledge of %v", h.self.Name, step.Founders, m)
					}
				}
				h.self.Cluster = step.Cluster
				foundings++
			case Join:
				h.self.Cluster = step.Cluster
			}
		}
	})
	if foundings == 0 {
		t.Error("no schedule founded a cluster")
	}
}

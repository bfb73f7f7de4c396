package replica

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

func voterSet(names string) (set paxos.VoterSet) {
	for _, name := range names {
		set.Members = append(set.Members, paxos.Member{ID: paxos.MemberID(name), Name: string(name)})
	}
	return set
}

func TestStoppingIsSafeOnlyIfTheOthersProveAQuorum(t *testing.T) {
	const waited = 100 * time.Millisecond
	down := func(p *core.Peer) { p.Up, p.Voting = false, false }
	// a is asked, and flaw applies to b.
	for name, test := range map[string]struct {
		voters, next string
		flaw         func(*core.Peer)
		want         string
	}{
		"three":                    {"abc", "", nil, "safe to stop a: b, c keep"},
		"a full store":             {"abc", "", func(p *core.Peer) { p.Used = p.Slots }, "safe"},
		"one of five down":         {"abcde", "", down, "safe to stop a: c, d, e keep"},
		"one of four down":         {"abcd", "", down, "not safe"},
		"one of three down":        {"abc", "", down, "not safe to stop a: the others are no quorum without it: b does not answer"},
		"an answer from before":    {"abc", "", func(p *core.Peer) { p.Silence = 2 * waited }, "not safe"},
		"a late answer to before":  {"abc", "", func(p *core.Peer) { p.RoundTrip = 2 * waited }, "not safe"},
		"starting":                 {"abc", "", func(p *core.Peer) { p.Voting = false }, "not safe"},
		"in the epoch before":      {"abc", "", func(p *core.Peer) { p.Epoch-- }, "not safe"},
		"damaged":                  {"abc", "", func(p *core.Peer) { p.Damaged = 1 }, "not safe"},
		"alone":                    {"a", "", nil, "not safe to stop a: a cluster needs 3"},
		"two":                      {"ab", "", nil, "not safe to stop a: a cluster needs 3"},
		"no vote":                  {"bcd", "", down, "safe to stop a: it has no vote"},
		"both sets can spare it":   {"abc", "bcd", nil, "safe"},
		"the old set cannot":       {"abc", "cde", down, "not safe"},
		"the new set cannot":       {"abc", "ab", nil, "not safe"},
		"joining a set that can't": {"cde", "abc", down, "not safe"},
	} {
		r := core.Status{Member: 'a', Config: paxos.Config{Epoch: 7, Voters: voterSet(test.voters), Next: voterSet(test.next)}}
		for id := paxos.MemberID('b'); id <= 'e'; id++ {
			r.Peers = append(r.Peers, core.Peer{Member: id, Up: true, Voting: true, Epoch: 7, Slots: 10, RoundTrip: time.Millisecond})
		}
		if test.flaw != nil {
			test.flaw(&r.Peers[0])
		}
		verdict := judgeStop(r, waited)
		if verdict.Name = "a"; !strings.HasPrefix(verdict.String(), test.want) {
			t.Errorf("%s: %s", name, verdict)
		}
	}
}

func TestAReplicaIsNotReadyWhileItsSeatIsEmpty(t *testing.T) {
	here := netip.MustParseAddrPort("127.0.0.1:1")
	for name, test := range map[string]struct {
		self, other admin.Member
		reason      string
		ready       bool
	}{
		"a voter":                      {self: admin.Member{Voter: true, Voting: true}, other: admin.Member{Name: "b", Voter: true, Gossip: here}, ready: true},
		"a voter that does not vote":   {self: admin.Member{Voter: true}},
		"a non-voter":                  {other: admin.Member{Name: "b", Voter: true}, ready: true},
		"wiped":                        {other: admin.Member{Name: "a", Voter: true}},
		"wiped, under another name":    {other: admin.Member{Name: "b", Voter: true, Gossip: here}},
		"untrusted":                    {other: admin.Member{Name: "b", Voter: true}, reason: "the host rebooted"},
		"untrusted, its seat removed":  {other: admin.Member{Name: "b", Voter: true, Voting: true}, reason: "the host rebooted", ready: true},
		"the namesake of a live voter": {other: admin.Member{Name: "a", Voter: true, Voting: true}, ready: true},
		"still taking its seat":        {self: admin.Member{Voter: true, Voting: true, Joining: true}, other: admin.Member{Name: "a", Voter: true, Leaving: true}},
	} {
		test.self.Name, test.self.Gossip, test.self.Self = "a", here, true
		s := Snapshot{Status: admin.Status{Members: []admin.Member{test.self, test.other}}, Core: core.Status{Reason: test.reason}}
		if shirks(s) == test.ready {
			t.Errorf("%s: ready is %t", name, !test.ready)
		}
	}
}

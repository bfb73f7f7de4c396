package membership

import (
	"encoding/hex"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/network/wire"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

var (
	noon   = time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)
	reader = Peer{Member: 1, Cluster: 7}
)

func port(n uint16) netip.AddrPort { return netip.AddrPortFrom(anyPort.Addr(), n) }

// bookOf knows where member 2 is.
func bookOf(s sighting, voters ...paxos.Member) *addressBook {
	b := newAddressBook(noon)
	b.voters = voters
	b.note(2, s)
	return &b
}

func TestTheSharedAddressesArePinned(t *testing.T) {
	const want = "01" + "0700000000000000" + "0200000000000000" + "00000000000000000000ffff7f000001" + "0900" + "3d000000"
	if got := hex.EncodeToString(bookOf(sighting{port(9), noon}).encode(7, noon.Add(time.Minute))); got != want {
		t.Fatal(got)
	}
}

func TestTheLaterSightingWins(t *testing.T) {
	const ours, theirs = 1, 2
	hour, week := noon.Add(-time.Hour), noon.Add(-7*addressLife)
	for name, c := range map[string]struct {
		ours, theirs time.Time
		cluster      paxos.ClusterID
		want         uint16
	}{
		"news":                    {hour, noon, 7, theirs},
		"old news":                {noon, hour, 7, ours},
		"as old":                  {hour, hour, 7, ours},
		"news against the file":   {time.Time{}, week, 7, theirs},
		"their file against news": {week, time.Time{}, 7, ours},
		"two files":               {time.Time{}, time.Time{}, 7, ours},
		"news of another cluster": {hour, noon, 8, ours},
	} {
		b := bookOf(sighting{port(ours), c.ours}, paxos.Member{ID: 2})
		b.merge(bookOf(sighting{port(theirs), c.theirs}).encode(c.cluster, noon), reader, noon)
		if got := b.addresses(); len(got) != 1 || got[0].Gossip != port(c.want) {
			t.Errorf("%s: %v", name, got)
		}
	}
}

func TestOnlyVotersAreRememberedForEver(t *testing.T) {
	for _, seen := range []time.Time{noon, {}} {
		voter, other := bookOf(sighting{port(1), seen}, paxos.Member{ID: 2}), bookOf(sighting{port(1), seen})
		if other.trim(noon.Add(addressLife - 1)); len(other.addresses()) != 1 {
			t.Error("a member was forgotten early")
		}
		later := noon.Add(addressLife)
		voter.trim(later)
		other.trim(later)
		other.merge(voter.encode(7, later), reader, later)
		if len(voter.addresses()) != 1 || len(other.addresses()) != 0 {
			t.Errorf("as a voter %v, and else %v", voter.addresses(), other.addresses())
		}
	}
}

func TestAFullBookKeepsTheVotersAndTheLatest(t *testing.T) {
	b := bookOf(sighting{at: port(2)}, paxos.Member{ID: 2})
	for i := range uint16(200) {
		b.note(paxos.MemberID(100+i), sighting{port(i), noon.Add(time.Duration(i))})
	}
	b.trim(noon)
	if got := b.addresses(); len(got) != wire.MaxAddresses || got[0].Member != 2 || got[1].Member != 301-wire.MaxAddresses {
		t.Fatal(got)
	}
}

func TestCutAddressesAreIgnored(t *testing.T) {
	state := bookOf(sighting{port(9), noon}).encode(7, noon)
	for size := range state {
		b := newAddressBook(noon)
		if b.merge(state[:size], reader, noon); len(b.addresses()) > 0 {
			t.Errorf("%d bytes gave %v", size, b.addresses())
		}
	}
}

func TestARecalledAddressIsCalledAndThenFollowsItsMember(t *testing.T) {
	t.Parallel()
	a, b := listen(t, anyPort, "a", 7).start(t, nil), listen(t, anyPort, "b", 7).start(t, nil)
	c := listen(t, anyPort, "c", 7).start(t, nil, b)
	a.Recall([]wire.PeerAddress{{Member: 'b', Gossip: b.peer.Gossip}, {Member: 'c', Gossip: a.peer.Gossip}})
	a.sees(t, b, c)
	if got := a.Addresses(nil); !slices.Equal(got, []wire.PeerAddress{{Member: 'b', Gossip: b.peer.Gossip}, {Member: 'c', Gossip: c.peer.Gossip}}) {
		t.Fatal(got)
	}
}

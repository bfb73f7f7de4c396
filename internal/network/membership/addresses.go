package membership

import (
	"cmp"
	"encoding/binary"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/network/wire"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

// memberlist forgets the dead, and --join may name only replicas that are long gone. So the members
// of a cluster remember each other's addresses, and pass them on to those that come later.
// An address is only a place to call: whoever answers there must still be of this cluster.

// addressLife is how long the address of a member without a vote is kept after it was last seen.
const addressLife = 24 * time.Hour

// sighting is where a member was last known to be alive.
type sighting struct {
	at netip.AddrPort
	// seen is zero for an address from the data file, which any news outranks.
	seen time.Time
}

type addressBook struct {
	opened    time.Time
	voters    []paxos.Member
	sightings map[paxos.MemberID]sighting
}

func newAddressBook(now time.Time) addressBook {
	return addressBook{opened: now, sightings: map[paxos.MemberID]sighting{}}
}

func (b *addressBook) note(member paxos.MemberID, s sighting) {
	if old, known := b.sightings[member]; !known || s.seen.After(old.seen) {
		b.sightings[member] = s
	}
}

func (b *addressBook) votes(member paxos.MemberID) bool {
	return slices.ContainsFunc(b.voters, func(m paxos.Member) bool { return m.ID == member })
}

// trim keeps every voter, and of the others those that were seen last.
func (b *addressBook) trim(now time.Time) {
	others := slices.DeleteFunc(slices.Collect(maps.Keys(b.sightings)), b.votes)
	slices.SortFunc(others, func(x, y paxos.MemberID) int {
		return cmp.Or(b.sightings[y].seen.Compare(b.sightings[x].seen), cmp.Compare(x, y))
	})
	for i, member := range others {
		if i >= wire.MaxAddresses-len(b.voters) || now.Sub(cmp.Or(b.sightings[member].seen, b.opened)) >= addressLife {
			delete(b.sightings, member)
		}
	}
}

func (b *addressBook) addresses() (list []wire.PeerAddress) {
	for _, member := range slices.Sorted(maps.Keys(b.sightings)) {
		list = append(list, wire.PeerAddress{Member: member, Gossip: b.sightings[member].at})
	}
	return list
}

const bookVersion = 1

// bookHeader and any number of bookEntry, in little-endian order, go along with each exchange of state.
type bookHeader struct {
	Version uint8
	Cluster paxos.ClusterID
}

type bookEntry struct {
	Member paxos.MemberID
	IP     [16]byte
	Port   uint16
	// Age is in seconds. It needs no common clock, and is rounded up so that news does not get younger by going round.
	Age uint32
}

func (b *addressBook) encode(cluster paxos.ClusterID, now time.Time) []byte {
	var entries []bookEntry
	for member, s := range b.sightings {
		// A voter's age goes on counting, so that the later of two old addresses still wins.
		age := min(now.Sub(s.seen)/time.Second+1, unknownAge)
		entries = append(entries, bookEntry{member, s.at.Addr().As16(), s.at.Port(), uint32(age)})
	}
	// Values of a fixed size always encode.
	state, _ := binary.Append(nil, binary.LittleEndian, bookHeader{bookVersion, cluster})
	state, _ = binary.Append(state, binary.LittleEndian, entries)
	return state
}

// unknownAge is 136 years.
const unknownAge = 1<<32 - 1

// merge ignores what is not a book of self's cluster.
func (b *addressBook) merge(state []byte, self Peer, now time.Time) {
	var h bookHeader
	size, err := binary.Decode(state, binary.LittleEndian, &h)
	if err != nil || h != (bookHeader{bookVersion, self.Cluster}) {
		return
	}
	entries := make([]bookEntry, min((len(state)-size)/binary.Size(bookEntry{}), wire.MaxAddresses))
	_, _ = binary.Decode(state[size:], binary.LittleEndian, entries) // They fit.
	for _, e := range entries {
		age := time.Duration(e.Age) * time.Second
		s := sighting{at: netip.AddrPortFrom(netip.AddrFrom16(e.IP).Unmap(), e.Port)}
		if e.Age != unknownAge {
			s.seen = now.Add(-age)
		}
		if e.Member != self.Member && (age < addressLife || b.votes(e.Member)) {
			b.note(e.Member, s)
		}
	}
	b.trim(now)
}

// noteLiving brings the book up to date. The caller holds mu.
func (g *Gossip) noteLiving(now time.Time) {
	for _, p := range g.peers() {
		if p.Alive && p.Cluster != 0 && p.Cluster == g.self.Cluster && p.Gossip.IsValid() {
			g.book.note(p.Member, sighting{p.Gossip, now})
		}
	}
}

// Recall starts calling the addresses that an earlier run got from Addresses.
func (g *Gossip) Recall(addresses []wire.PeerAddress) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, a := range addresses {
		g.book.note(a.Member, sighting{at: a.Gossip})
		g.contact(a.Gossip.String())
	}
}

// Addresses are those worth calling after a restart, in the order of member ids.
func (g *Gossip) Addresses(voters []paxos.Member) []wire.PeerAddress {
	g.mu.Lock()
	defer g.mu.Unlock()
	now := time.Now()
	g.book.voters = voters
	g.noteLiving(now)
	g.book.trim(now)
	return g.book.addresses()
}

func (d delegate) LocalState(bool) []byte {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.self.Cluster == 0 {
		return nil
	}
	return d.book.encode(d.self.Cluster, time.Now())
}

func (d delegate) MergeRemoteState(state []byte, _ bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.self.Cluster == 0 {
		return
	}
	now := time.Now()
	d.noteLiving(now)
	before := d.book.addresses()
	if d.book.merge(state, d.self, now); !slices.Equal(before, d.book.addresses()) {
		d.signal()
	}
}

package wire

import (
	"fmt"
	"math"
	"net/netip"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

// AppendConfig encodes a configuration, as a message and as the value of the reserved register.
func AppendConfig(dst []byte, c paxos.Config) []byte {
	return writer(dst).kind(paxos.KindConfig).config(c)
}

// DecodeConfig reads what AppendConfig wrote. The result does not alias msg.
func DecodeConfig(msg []byte) (paxos.Config, error) {
	r := open(msg, paxos.KindConfig)
	c := r.config()
	return c, r.end()
}

func (w writer) config(c paxos.Config) writer {
	return w.number(c.Epoch).number(c.Floor).number(uint64(c.MaxValue)).
		number(c.Voters.From).members(c.Voters.Members).number(c.Next.From).members(c.Next.Members)
}

func (r *reader) config() paxos.Config {
	c := paxos.Config{
		Epoch: r.number(), Floor: r.number(), MaxValue: int(r.upTo(paxos.MaxStoredValue)),
		Voters: paxos.VoterSet{From: r.number(), Members: r.members()},
		Next:   paxos.VoterSet{From: r.number(), Members: r.members()},
	}
	if c.Epoch > 0 && (len(c.Voters.Members) == 0 || c.MaxValue == 0) {
		r.fail()
	}
	return c
}

func (w writer) members(members []paxos.Member) writer {
	w = w.number(uint64(len(members)))
	for _, m := range members {
		w = w.id(uint64(m.ID)).text(m.Name).number(m.Since)
	}
	return w
}

func (r *reader) members() (members []paxos.Member) {
	for range r.upTo(paxos.MaxVoters) {
		members = append(members, paxos.Member{ID: paxos.MemberID(r.id()), Name: string(r.bytes(paxos.MaxName)), Since: r.number()})
	}
	return members
}

// Record is what a data file remembers besides its registers.
type Record struct {
	Member  paxos.MemberID
	Cluster paxos.ClusterID
	// Pledge is the list of founders that this member agreed to.
	Pledge []paxos.Member
	Config paxos.Config
	// Since is the Member.Since for which the registers are valid, or zero if for none.
	Since uint64
	// Count is that of the file's stamp.
	Count uint64
	// Disowned says why the file gave up its former identity, until it is a voter again.
	Disowned string
	Stamps   []PeerStamp
	// Addresses are where to look for the other members after a restart.
	Addresses []PeerAddress
	// Resized is what resizes have asked for, and the file has grown to.
	Resized paxos.Sizes
}

// PeerAddress is where another member last gossiped.
type PeerAddress struct {
	Member paxos.MemberID
	Gossip netip.AddrPort
}

// PeerStamp is the newest stamp seen of another voter.
type PeerStamp struct {
	Member paxos.MemberID
	Stamp  paxos.Stamp
}

const (
	// recordVersion 2 added the addresses, and 3 the sizes.
	recordVersion = 3
	// MaxAddresses bounds Record.Addresses.
	MaxAddresses = 64
	// MaxReason bounds Record.Disowned.
	MaxReason = 512
)

// AppendRecord encodes a record, in the oldest version that can hold it.
func AppendRecord(dst []byte, rec *Record) []byte {
	version := uint64(recordVersion)
	if rec.Resized == (paxos.Sizes{}) {
		version = 1 + min(uint64(len(rec.Addresses)), 1)
	}
	w := writer(dst).number(version).id(uint64(rec.Member)).id(uint64(rec.Cluster)).members(rec.Pledge).
		config(rec.Config).number(rec.Since).number(rec.Count).text(rec.Disowned).number(uint64(len(rec.Stamps)))
	for _, s := range rec.Stamps {
		w = w.id(uint64(s.Member)).stamp(s.Stamp)
	}
	if version >= 2 {
		w = w.number(uint64(len(rec.Addresses)))
		for _, a := range rec.Addresses {
			w = w.id(uint64(a.Member)).address(a.Gossip)
		}
	}
	if version >= 3 {
		w = w.sizes(rec.Resized)
	}
	return w
}

func (w writer) address(a netip.AddrPort) writer {
	ip := a.Addr().As16()
	if a.Addr().Is4() {
		return w.bytes(ip[12:]).number(uint64(a.Port()))
	}
	return w.bytes(ip[:]).number(uint64(a.Port()))
}

func (r *reader) address() netip.AddrPort {
	ip, ok := netip.AddrFromSlice(r.bytes(16))
	if !ok {
		r.fail()
	}
	return netip.AddrPortFrom(ip, uint16(r.upTo(math.MaxUint16)))
}

// DecodeRecord reads what AppendRecord wrote. The result does not alias b.
func DecodeRecord(b []byte) (Record, error) {
	r := reader{msg: b}
	version := r.number()
	if version < 1 || version > recordVersion {
		return Record{}, fmt.Errorf("the member record has version %d, and this release reads up to version %d; run the release that wrote it, or a later one", version, recordVersion)
	}
	rec := Record{
		Member: paxos.MemberID(r.id()), Cluster: paxos.ClusterID(r.id()), Pledge: r.members(),
		Config: r.config(), Since: r.number(), Count: r.number(), Disowned: string(r.bytes(MaxReason)),
	}
	for range r.upTo(2 * paxos.MaxVoters) {
		rec.Stamps = append(rec.Stamps, PeerStamp{Member: paxos.MemberID(r.id()), Stamp: r.stamp()})
	}
	if version >= 2 {
		for range r.upTo(MaxAddresses) {
			rec.Addresses = append(rec.Addresses, PeerAddress{Member: paxos.MemberID(r.id()), Gossip: r.address()})
		}
	}
	if version >= 3 {
		rec.Resized = r.sizes()
	}
	if r.end() != nil {
		return Record{}, fmt.Errorf("the member record: %w", ErrMalformed)
	}
	return rec, nil
}

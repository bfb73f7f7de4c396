// Package membership finds replicas through memberlist, carries what they say
// about themselves, and decides when empty replicas found or join a cluster.
// It never decides who votes: each side of a partition would see a majority.
package membership

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/hashicorp/memberlist"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

// Peer is what one run of a replica says about itself.
type Peer struct {
	Member  paxos.MemberID
	Name    string
	Cluster paxos.ClusterID
	// Started is in Unix nanoseconds. It tells two runs of one member apart.
	Started int64
	// Admitted means that the others have accepted this run's file as the member's latest.
	Admitted bool
	// Client is the Redis port, if there is one.
	Client netip.AddrPort
	// Route is a marshalled link.Route.
	Route     []byte
	MaxValue  int
	Bootstrap int
	// Pledge is the cluster that this replica has durably promised to found.
	Pledge   paxos.ClusterID
	Failover Failover
	// Raised means that a resize has raised MaxValue, so a newcomer's flag may lag behind.
	Raised bool

	// Gossip and Alive are memberlist's knowledge, and not part of the metadata.
	Gossip netip.AddrPort
	Alive  bool
}

// CheckName refuses a name that would be awkward in a command or a report.
func CheckName(name string) error {
	odd := func(r rune) bool { return !unicode.IsGraphic(r) || unicode.IsSpace(r) || r == utf8.RuneError }
	if name == "" || len(name) > paxos.MaxName || name[0] == '-' || strings.ContainsFunc(name, odd) {
		return fmt.Errorf("%q is not a name of 1 to %d bytes without spaces, control characters or a leading dash", name, paxos.MaxName)
	}
	return nil
}

const metaVersion = 1

// metaHeader starts the metadata, in little-endian order. Name, client address
// and route follow, each after a length byte, and then Failover and Raised as far as they are set. Bytes
// beyond those are ignored, so that a later release can add fields without a new version.
type metaHeader struct {
	Version, Bootstrap uint8
	Admitted           bool
	MaxValue           uint32
	Member             paxos.MemberID
	Cluster, Pledge    paxos.ClusterID
	Started            int64
}

var errMalformed = errors.New("its gossip metadata is not that of a replica")

func (p Peer) encode() ([]byte, error) {
	meta, err := binary.Append(nil, binary.LittleEndian, metaHeader{
		Version: metaVersion, Bootstrap: uint8(p.Bootstrap), Admitted: p.Admitted, MaxValue: uint32(p.MaxValue),
		Member: p.Member, Cluster: p.Cluster, Pledge: p.Pledge, Started: p.Started,
	})
	if err != nil {
		return nil, err
	}
	client, err := p.Client.MarshalBinary()
	if err != nil {
		return nil, err
	}
	fields := [][]byte{[]byte(p.Name), client, p.Route}
	if p.Failover.Host != "" {
		fields = append(fields, p.Failover.encode())
	} else if p.Raised {
		fields = append(fields, nil)
	}
	if p.Raised {
		fields = append(fields, []byte{1})
	}
	for _, field := range fields {
		meta = append(append(meta, byte(len(field))), field...)
		if len(field) > 255 || len(meta) > memberlist.MetaMaxSize {
			return nil, fmt.Errorf("name, address and route do not fit in %d bytes of gossip metadata", memberlist.MetaMaxSize)
		}
	}
	return meta, nil
}

func decode(meta []byte) (Peer, error) {
	if len(meta) > 0 && meta[0] > metaVersion {
		return Peer{}, fmt.Errorf("it gossips in version %d, and this release knows up to version %d; upgrade this replica", meta[0], metaVersion)
	}
	var h metaHeader
	size, err := binary.Decode(meta, binary.LittleEndian, &h)
	if err != nil || h.Version != metaVersion || h.Member == 0 {
		return Peer{}, errMalformed
	}
	rest := meta[size:]
	var fields [3][]byte
	for i := range fields {
		if len(rest) == 0 || int(rest[0]) >= len(rest) {
			return Peer{}, errMalformed
		}
		end := 1 + int(rest[0])
		fields[i], rest = rest[1:end:end], rest[end:]
	}
	p := Peer{
		Member: h.Member, Name: string(fields[0]), Cluster: h.Cluster, Started: h.Started, Admitted: h.Admitted,
		Route: fields[2], MaxValue: int(h.MaxValue), Bootstrap: int(h.Bootstrap), Pledge: h.Pledge,
	}
	if CheckName(p.Name) != nil || p.Client.UnmarshalBinary(fields[1]) != nil {
		return Peer{}, errMalformed
	}
	if len(rest) > 0 && int(rest[0]) < len(rest) {
		p.Failover = decodeFailover(rest[1 : 1+int(rest[0])])
		p.Raised = bytes.HasPrefix(rest[1+int(rest[0]):], []byte{1, 1})
	}
	return p, nil
}

// Package link carries opaque messages between members over the fabrics. It
// packs many into a datagram, splits large ones, checksums or encrypts, and
// picks the fabric and the datagram size for each peer.
// docs/formats/datagram.md has the format.
//
// Messages may be lost, repeated or reordered, but never changed. Nothing
// leaves before Flush, so a loop can queue replies, persist, and then flush.
//
// A Link has no goroutine, clock or randomness of its own, and one goroutine
// at a time may use it.
package link

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

// Config describes a Link. The fabrics stay the caller's to close.
type Config struct {
	Self    paxos.MemberID
	Cluster paxos.ClusterID
	UDP     fabric.Fabric
	// Verbs may be nil.
	Verbs  fabric.Fabric
	Policy Policy
	// MTU caps the IP packets of the UDP fabric, in bytes: 576 to 65535. Zero leaves them to the interface and the path.
	MTU int
	// Keys have KeySize bytes each. The first seals and any opens. Without
	// keys, datagrams carry only a checksum.
	Keys [][]byte
	// Loop is the number of the loop that this Link serves.
	Loop int
	// Session must be random and new for each Link: it keeps nonces apart.
	Session [16]byte
	// Log may be nil.
	Log *slog.Logger
}

// Origin says who sent a message, and by which way an answer gets back.
type Origin struct {
	Member paxos.MemberID
	addr   fabric.Addr
	verbs  bool
	// loop is the member's loop, if it knowsLoops.
	loop       uint8
	knowsLoops bool
}

// Addr is where the message came from.
func (o Origin) Addr() fabric.Addr { return o.addr }

// Link is one member's end of all its conversations.
type Link struct {
	self    paxos.MemberID
	cluster paxos.ClusterID
	loop    int
	policy  Policy
	log     *slog.Logger

	udp, verbs port
	keys       keyring
	peers      []peer
	paths      paths
	partials   reassembly
	// maxUDP is the datagram that Config.MTU allows.
	maxUDP int

	// now is the time of the last Tick.
	now       time.Duration
	nextProbe time.Duration
	rejected  [causes]uint64
	quietTill [causes]time.Duration
	unsent    uint64
}

// New returns a Link without routes.
func New(c Config) (*Link, error) {
	if c.UDP == nil {
		return nil, errors.New("a link needs a UDP fabric")
	}
	if c.Policy == Verbs && c.Verbs == nil {
		return nil, errors.New("the fabric policy is verbs, but no RDMA device is open")
	}
	packet := cmp.Or(c.MTU, maxPacket)
	if packet < minPacket || packet > maxPacket {
		return nil, fmt.Errorf("the MTU is %d; give %d to %d bytes, or 0 to follow the interface and the path", c.MTU, minPacket, maxPacket)
	}
	l := &Link{self: c.Self, cluster: c.Cluster, loop: c.Loop, policy: c.Policy, log: cmp.Or(c.Log, slog.New(slog.DiscardHandler)), maxUDP: packet - ipHeaders}
	l.paths.byOrigin = map[Origin]*path{}
	l.udp.fabric, l.verbs.fabric = fabric.Timed(c.UDP), fabric.Timed(c.Verbs)
	l.keys.session = c.Session
	if err := l.SetKeys(c.Keys); err != nil {
		return nil, err
	}
	return l, nil
}

// SetIdentity says who this is. With cluster 0 nothing is sent or accepted.
func (l *Link) SetIdentity(cluster paxos.ClusterID, self paxos.MemberID) {
	if cluster != l.cluster || self != l.self {
		// What was said under one identity must not go out under another.
		l.discardQueued()
		l.partials.clear()
	}
	l.cluster, l.self = cluster, self
}

// SetKeys replaces the cluster keys. After an error the old ones stay.
func (l *Link) SetKeys(keys [][]byte) error {
	wasSealed := l.keys.sealed()
	if err := l.keys.set(keys); err != nil {
		return err
	}
	if l.keys.sealed() != wasSealed {
		// The queued datagrams have room for the other kind of header.
		l.discardQueued()
	}
	return nil
}

// Tick queues probes for the next Flush and drops stale fragments. Call it
// every 50 to 100 ms.
func (l *Link) Tick(now time.Duration) {
	l.now = now
	if l.cluster != 0 && now >= l.nextProbe {
		l.nextProbe = now + probeSpacing
		l.probeVerbs(now)
		l.probePaths()
	}
	l.partials.expire(now)
	l.udp.trim()
	l.verbs.trim()
}

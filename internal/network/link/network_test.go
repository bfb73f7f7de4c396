package link

import (
	"bytes"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/fabric/fabrictest"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

const (
	testCluster paxos.ClusterID = 0xc1c2c3c4c5c6c7c8
	testMTU                     = 1024
	tick                        = 100 * time.Millisecond
)

var (
	keyA = bytes.Repeat([]byte{0xa1}, KeySize)
	keyB = bytes.Repeat([]byte{0xb2}, KeySize)
)

// network joins links by fabrics in memory.
type network struct {
	t       testing.TB
	now     time.Duration
	members []*member
	ends    map[fabric.Addr]*fabrictest.Memory
	// lose decides a datagram's fate; nil loses none.
	lose func(to fabric.Addr, datagram []byte) bool
	sent [][]byte
	// mtu is that of the interfaces, limit is Config.MTU, and ip is the members' address.
	mtu, limit int
	ip         netip.Addr
}

type member struct {
	*Link
	inbox    *fabrictest.Memory
	log      bytes.Buffer
	received [][]byte
	origin   Origin
}

func newNetwork(t testing.TB) *network {
	return &network{t: t, mtu: testMTU, ip: netip.IPv6Loopback(), ends: map[fabric.Addr]*fabrictest.Memory{}}
}

func (n *network) end(addr fabric.Addr) *fabrictest.Memory {
	n.ends[addr] = fabrictest.NewMemory(addr, n.mtu, func(from, to fabric.Addr, data []byte) {
		n.sent = append(n.sent, data)
		if end := n.ends[to]; end != nil && (n.lose == nil || !n.lose(to, data)) {
			end.Deliver(from, data)
		}
	})
	return n.ends[addr]
}

// join adds a member, which has RDMA unless its policy is UDP, and routes between it and the others.
func (n *network) join(policy Policy, keys ...[]byte) *member {
	number := len(n.members) + 1
	m := &member{inbox: n.end(fabric.UDPAddr(netip.AddrPortFrom(n.ip, uint16(number))))}
	c := Config{
		Self: paxos.MemberID(number), Cluster: testCluster, UDP: m.inbox, Policy: policy, MTU: n.limit, Keys: keys,
		Session: [16]byte{0x5e, 15: byte(number)}, Log: slog.New(slog.NewTextHandler(&m.log, nil)),
	}
	if policy != UDP {
		c.Verbs = n.end(fabric.VerbsAddr([16]byte{1}, 0, uint32(number)))
	}
	m.Link = mustNew(n.t, c)
	for _, other := range n.members {
		m.SetRoute(other.self, other.Route())
		other.SetRoute(m.self, m.Route())
	}
	n.members = append(n.members, m)
	return m
}

func mustNew(t testing.TB, c Config) *Link {
	t.Helper()
	l, err := New(c)
	if err != nil {
		t.Fatal(err)
	}
	return l
}

// settle flushes and polls until nothing moves.
func (n *network) settle() {
	for moved := 1; moved > 0; {
		moved = 0
		for _, m := range n.members {
			m.Flush()
		}
		for _, m := range n.members {
			moved += m.Poll(n.now, func(from Origin, msg []byte) {
				m.received, m.origin = append(m.received, bytes.Clone(msg)), from
			})
		}
	}
}

func (n *network) pass(d time.Duration) {
	for end := n.now + d; n.now < end; {
		n.now += tick
		for _, m := range n.members {
			m.Tick(n.now)
		}
		n.settle()
	}
}

// carries sends a message and reports whether it arrived.
func (n *network) carries(from, to *member) bool {
	to.received = nil
	from.Send(to.self, []byte("hello"))
	n.settle()
	return len(to.received) == 1 && string(to.received[0]) == "hello" && to.origin.Member == from.self
}

// capture returns the datagrams that messages become, without delivering them.
func (n *network) capture(from, to *member, messages ...[]byte) [][]byte {
	n.sent, n.lose = nil, func(fabric.Addr, []byte) bool { return true }
	for _, msg := range messages {
		from.Send(to.self, msg)
	}
	from.Flush()
	n.lose = nil
	return n.sent
}

func (n *network) inject(to *member, datagrams ...[]byte) {
	for _, d := range datagrams {
		to.inbox.Deliver(fabric.UDPAddr(netip.AddrPortFrom(netip.IPv6Loopback(), 999)), d)
		n.settle()
	}
}

func (m *member) wantLog(t *testing.T, count int, phrase string) {
	t.Helper()
	if got := strings.Count(m.log.String(), phrase); got != count {
		t.Errorf("the log has %q %d times, want %d:\n%s", phrase, got, count, &m.log)
	}
}

func isVerbs(addr fabric.Addr) bool { return !addr.AddrPort().IsValid() }

func noise(seed byte, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data) // never fails
	return data
}

func plainAndSealed(t *testing.T, test func(t *testing.T, keys ...[]byte)) {
	t.Run("plain", func(t *testing.T) { test(t) })
	t.Run("sealed", func(t *testing.T) { test(t, keyA) })
}

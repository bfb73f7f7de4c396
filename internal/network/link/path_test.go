package link

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/fabric"
)

const (
	jumbo = 9000
	// adaptation is how long a narrow path may lose messages: a third of a request's time.
	adaptation = 500 * time.Millisecond
)

var bulk = noise(7, 30_000)

func jumboNetwork(t testing.TB) *network {
	n := newNetwork(t)
	n.mtu, n.ip = jumbo-ipHeaders, netip.MustParseAddr("192.0.2.1")
	return n
}

// narrow makes the ways to some members drop IP packets above a size.
func (n *network) narrow(packet int, to ...*member) {
	n.lose = func(addr fabric.Addr, datagram []byte) bool {
		return len(datagram)+ipHeaders > packet && slices.ContainsFunc(to, func(m *member) bool { return m.inbox.Addr() == addr })
	}
}

// deliversWithin repeats send, as a proposer would, until bulk has arrived.
func (n *network) deliversWithin(d time.Duration, to *member, send func()) {
	n.t.Helper()
	to.received = nil
	for end := n.now + d; ; n.pass(tick) {
		send()
		if n.settle(); slices.ContainsFunc(to.received, func(msg []byte) bool { return bytes.Equal(msg, bulk) }) {
			return
		}
		if n.now >= end {
			n.t.Fatalf("a large message did not arrive within %v", d)
		}
	}
}

func (m *member) sendsBulk(to *member) func() { return func() { m.Send(to.self, bulk) } }

func (m *member) wantPacket(t *testing.T, to *member, packet int, narrowed bool) {
	t.Helper()
	if size, got := m.DatagramOf(to.self); size != packet-ipHeaders || got != narrowed {
		t.Errorf("datagrams have %d bytes and narrowed is %v, want %d and %v", size, got, packet-ipHeaders, narrowed)
	}
}

func TestPathThatIsNarrowFromTheStartLosesNothing(t *testing.T) {
	for _, c := range []struct{ device, path int }{{jumbo, 1500}, {1500, 1450}, {jumbo, 1280}} {
		n := jumboNetwork(t)
		n.mtu = c.device - ipHeaders
		a, b := n.join(UDP), n.join(UDP)
		n.narrow(c.path, a, b)
		for range 30 {
			n.deliversWithin(0, b, a.sendsBulk(b))
			n.pass(tick)
		}
		a.wantPacket(t, b, c.path, true)
		b.wantPacket(t, a, c.path, true)
		a.wantLog(t, 1, "drops large datagrams")
	}
}

func TestSizeFollowsAPathThatNarrowsAndIsMended(t *testing.T) {
	plainAndSealed(t, func(t *testing.T, keys ...[]byte) {
		for path, want := range map[int]int{8950: 8800, 1500: 1500, 1450: 1450, 1420: 1400, 1100: 1024, 576: 576} {
			n := jumboNetwork(t)
			a, b := n.join(UDP, keys...), n.join(UDP, keys...)
			n.pass(time.Minute)
			a.wantPacket(t, b, jumbo, false)

			n.narrow(path, a, b)
			// The answers must get past the other side's own large datagrams.
			n.deliversWithin(adaptation, b, func() { a.Send(b.self, bulk); b.Send(a.self, bulk) })
			n.pass(time.Minute)
			a.wantPacket(t, b, want, true)

			n.lose = nil
			n.pass(lastSearchPause)
			a.wantPacket(t, b, jumbo, false)
			a.wantLog(t, 1, "drops large datagrams")
			a.wantLog(t, 1, "full datagrams again")
		}
	})
}

func TestEachPeerAndDirectionHasItsOwnSize(t *testing.T) {
	n := jumboNetwork(t)
	a, b, c := n.join(UDP), n.join(UDP), n.join(UDP)
	n.pass(time.Minute)
	n.narrow(1500, b)
	// Even an idle link finds out, so that the status tells before the load comes.
	n.pass(lastSearchPause + adaptation)
	a.wantPacket(t, b, 1500, true)
	a.wantPacket(t, c, jumbo, false)
	b.wantPacket(t, a, jumbo, false)
}

func TestRepliesWithoutARouteFollowTheirPath(t *testing.T) {
	n := jumboNetwork(t)
	server, client := n.join(UDP), n.join(UDP)
	server.DropRoute(client.self)
	n.carries(client, server)
	reply := func() { server.Reply(server.origin, bulk) }
	n.deliversWithin(0, client, reply)
	n.pass(time.Second)
	if size := server.datagramSize(server.origin); size != n.mtu {
		t.Errorf("replies have %d bytes on a sound path", size)
	}
	n.narrow(1500, client)
	n.deliversWithin(adaptation, client, reply)
	n.pass(pathLifetime)
	if len(server.paths.byOrigin) != 0 {
		t.Error("the path to an idle client is kept")
	}
}

func TestPathsToClientsAreBounded(t *testing.T) {
	n := jumboNetwork(t)
	server := n.join(UDP)
	for port := range uint16(maxPaths + 10) {
		server.Reply(Origin{Member: 9, addr: fabric.UDPAddr(netip.AddrPortFrom(n.ip, 100+port))}, bulk[:600])
		server.Flush()
	}
	if len(server.paths.table) != maxPaths || len(n.sent) != maxPaths+10 {
		t.Errorf("%d paths are kept, and %d replies left", len(server.paths.table), len(n.sent))
	}
}

// The first release takes probes on UDP without a word.
func TestPeerThatAnswersNoProbeGetsTheStartingSize(t *testing.T) {
	for ip, want := range map[string]int{"192.0.2.1": startPacket, "2001:db8::1": startPacket, "127.0.0.1": jumbo, "::1": jumbo} {
		n := jumboNetwork(t)
		n.ip = netip.MustParseAddr(ip)
		a, b := n.join(UDP), n.join(UDP)
		n.lose = func(_ fabric.Addr, datagram []byte) bool { return frameKind(datagram[headerSize]) == frameAnswer }
		for range 50 {
			n.deliversWithin(0, b, a.sendsBulk(b))
			n.pass(tick)
		}
		a.wantPacket(t, b, want, false)
	}
}

func TestDeadPeerKeepsItsSize(t *testing.T) {
	n := jumboNetwork(t)
	a, b := n.join(UDP), n.join(UDP)
	n.pass(time.Second)
	n.narrow(0, b)
	for range 50 {
		a.Send(b.self, bulk)
		n.pass(tick)
	}
	n.lose = nil
	n.pass(time.Second)
	a.wantPacket(t, b, jumbo, false)
	a.wantLog(t, 0, "drops large datagrams")
}

func TestOrdinaryLossShrinksTheSizeSeldomAndBriefly(t *testing.T) {
	for seed := range uint64(5) {
		n := jumboNetwork(t)
		a, b := n.join(UDP), n.join(UDP)
		n.pass(time.Second)
		random, shrunk := rand.New(rand.NewPCG(seed, 0)), 0
		n.lose = func(fabric.Addr, []byte) bool { return random.IntN(5) == 0 }
		for range 1000 {
			a.Send(b.self, bulk[:jumbo])
			n.pass(tick)
			if size, _ := a.DatagramOf(b.self); size < n.mtu {
				shrunk++
			}
		}
		if shrunk == 0 || shrunk > 100 {
			t.Errorf("seed %d: with a fifth lost, the size was reduced in %d of 1000 ticks", seed, shrunk)
		}
		n.lose = nil
		n.pass(lastSearchPause)
		a.wantPacket(t, b, jumbo, false)
	}
}

func TestLateRepeatedAndShuffledAnswersAreNoLoss(t *testing.T) {
	n := jumboNetwork(t)
	a, b := n.join(UDP), n.join(UDP)
	var answers, late [][]byte
	n.lose = func(to fabric.Addr, datagram []byte) bool {
		if to == a.inbox.Addr() {
			answers = append(answers, datagram, datagram, datagram)
		}
		return to == a.inbox.Addr()
	}
	var onTheWay [][][]byte
	for range 100 {
		a.Send(b.self, bulk)
		n.pass(tick)
		slices.Reverse(answers)
		if onTheWay, answers = append(onTheWay, answers), nil; len(onTheWay) > 8 {
			late, onTheWay = onTheWay[0], onTheWay[1:]
			// They come from another address, too, as from a host that has several.
			n.inject(a, late...)
		}
	}
	a.wantPacket(t, b, jumbo, false)
	a.wantLog(t, 0, "drops large datagrams")
}

func TestOldAnswersDoNotWidenANarrowPath(t *testing.T) {
	n := jumboNetwork(t)
	a, b := n.join(UDP, keyA), n.join(UDP, keyA)
	n.pass(time.Second)
	recorded := n.sent
	n.narrow(1500, b)
	n.deliversWithin(adaptation, b, a.sendsBulk(b))
	n.inject(a, recorded...)
	a.wantPacket(t, b, 1500, true)
}

// refusing is a fabric whose kernel answers EMSGSIZE, as after the interface's MTU was lowered.
type refusing struct {
	fabric.Fabric
	above int
}

func (r refusing) Send(batch []fabric.Datagram) (int, int) {
	return r.Fabric.Send(slices.DeleteFunc(slices.Clone(batch), func(d fabric.Datagram) bool { return len(d.Data) > r.above }))
}

func TestSizeStepsDownWhenTheKernelRefuses(t *testing.T) {
	n := jumboNetwork(t)
	a, b := n.join(UDP), n.join(UDP)
	n.pass(time.Minute)
	a.udp.fabric = refusing{a.inbox, 1500 - ipHeaders}
	n.deliversWithin(adaptation, b, a.sendsBulk(b))
	a.wantPacket(t, b, 1500, true)
}

func TestSmallMessagesCostFewProbes(t *testing.T) {
	for _, path := range []int{jumbo, 1500, 0} {
		n := jumboNetwork(t)
		a, b := n.join(UDP), n.join(UDP)
		n.narrow(path, b)
		n.pass(time.Minute)
		before, heartbeats := a.Stats().UDP, uint64(time.Minute/tick)
		for range heartbeats {
			a.Send(b.self, bulk[:100])
			n.pass(tick)
		}
		after := a.Stats().UDP
		if probes := after.DatagramsSent - before.DatagramsSent - heartbeats; probes > 100 {
			t.Errorf("a path of %d bytes got %d probes and answers in a minute", path, probes)
		}
	}
}

func TestOneDatagramGetsAtMostOneAnswer(t *testing.T) {
	n := newNetwork(t)
	m := n.join(UDP)
	probe := append([]byte{byte(frameProbe), probeNumberSize, 0}, make([]byte, probeNumberSize)...)
	if n.inject(m, framed(testCluster, bytes.Repeat(probe, 50))); len(n.sent) != 1 {
		t.Errorf("%d answers left", len(n.sent))
	}
}

func TestMTUCapsEveryDatagram(t *testing.T) {
	for _, limit := range []int{minPacket, 1000, 1500} {
		n := jumboNetwork(t)
		n.limit, n.ip = limit, netip.IPv6Loopback()
		a, b := n.join(UDP, keyA), n.join(UDP, keyA)
		for range 20 {
			n.deliversWithin(0, b, a.sendsBulk(b))
			n.pass(tick)
		}
		if largest := slices.MaxFunc(n.sent, func(x, y []byte) int { return len(x) - len(y) }); len(largest) != limit-ipHeaders {
			t.Errorf("under an MTU of %d the largest datagram has %d bytes", limit, len(largest))
		}
		a.wantPacket(t, b, limit, false)
	}
	for _, limit := range []int{-1, minPacket - 1, maxPacket + 1} {
		_, err := New(Config{UDP: refusing{}, MTU: limit})
		if want := fmt.Sprintf("the MTU is %d; give 576 to 65535 bytes", limit); err == nil || !bytes.HasPrefix([]byte(err.Error()), []byte(want)) {
			t.Errorf("the error is %v, want %q", err, want)
		}
	}
}

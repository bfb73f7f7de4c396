//go:build verbs && cgo && linux && integration

package fakeadapter

import (
	"net/netip"
	"path"
	"strconv"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/fabric/fabrictest"
)

func onEachDriver(t *testing.T, test func(*testing.T, host, driver)) {
	for _, d := range []driver{mlx5, irdma, bnxt} {
		t.Run(d.name, func(t *testing.T) { test(t, newHost(t), d) })
	}
}

func twoRoCEHosts(h host, d driver) (a, b fabric.Fabric, portOfA port) {
	portOfA = h.roce("a", d, "10.0.0.1")
	h.roce("b", d, "10.0.1.1")
	a, b = open(h.T, at("10.0.0.1")), open(h.T, at("10.0.1.1"))
	awaitBothWays(h.T, a, b)
	return a, b, portOfA
}

func TestRoCEConforms(t *testing.T) {
	onEachDriver(t, func(t *testing.T, h host, d driver) {
		h.roce("a", d, "10.0.0.1")
		fabrictest.Conform(t, func(t *testing.T) fabric.Fabric { return open(t, at("10.0.0.1")) })
	})
}

func TestInfiniBandConforms(t *testing.T) {
	h := newHost(t)
	h.infiniBand("a", 1, 7, "0x7fff", "0x8001")
	h.infiniBand("a", 2, 8, "0x7fff", "0x0000", "0x8001")
	opened := 0
	fabrictest.Conform(t, func(t *testing.T) fabric.Fabric { opened++; return open(t, fabric.VerbsOptions{Port: 1 + opened%2}) })
}

func TestAFailedQueuePairIsRestartedOrReplaced(t *testing.T) {
	onEachDriver(t, func(t *testing.T, h host, d driver) {
		a, b, _ := twoRoCEHosts(h, d)
		for range 2 {
			before := a.Addr()
			number, _ := strconv.Atoi(path.Base(before.String()))
			failQueuePair(number)
			awaitBothWays(t, a, b)
			if replaced := a.Addr() != before; replaced != (d == irdma) {
				t.Errorf("the address went from %s to %s", before, a.Addr())
			}
		}
	})
}

func TestEventsAreTakenAndFatalOnesOpenTheDeviceAnew(t *testing.T) {
	a, b, _ := twoRoCEHosts(newHost(t), bnxt)
	before := a.Addr()
	raise(gidChange)
	eventually(t, "the events are taken", func() bool { return look().unreadEvents == 0 })
	if a.Addr() != before {
		t.Errorf("a harmless event changed the address to %s", a.Addr())
	}
	for _, e := range []event{deviceFatal, queueError} {
		raise(e)
		awaitBothWays(t, a, b)
	}
}

func TestSmallDatagramsGoInlineAndAllAreMarked(t *testing.T) {
	onEachDriver(t, func(t *testing.T, h host, d driver) {
		h.roce("a", d, "10.0.0.1")
		a := open(t, fabric.VerbsOptions{ServiceLevel: 3, TrafficClass: 106})
		a.Send([]fabric.Datagram{{Addr: a.Addr(), Data: make([]byte, 96)}})
		fabrictest.Collect(t, a, 1)
		if r := look(); r.inlineSends != 1 || r.serviceLevel != 3 || r.trafficClass != 106 {
			t.Errorf("the adapter saw %+v", r)
		}
	})
}

func TestADeadHostDoesNotHoldUpTheRouteToANewOne(t *testing.T) {
	onEachDriver(t, func(t *testing.T, h host, d driver) {
		h.roce("a", d, "10.0.0.1")
		h.roce("b", d, "10.0.1.1")
		a, b := open(t, at("10.0.0.1")), open(t, at("10.0.1.1"))
		probe := []fabric.Datagram{{Addr: fabric.VerbsAddr(netip.MustParseAddr("10.0.0.99").As16(), 0, 17), Data: []byte("x")}}
		eventually(t, "a search has failed", func() bool { a.Send(probe); return look().searches > 0 })
		hang(true)
		defer hang(false)
		eventually(t, "the next one hangs", func() bool { a.Send(probe); return look().hanging > 0 })
		awaitBothWays(t, a, b)
	})
}

func TestAnEndpointWaitsForItsOwnAddress(t *testing.T) {
	a, b, p := twoRoCEHosts(newHost(t), mlx5)
	before := a.Addr()
	p.setGID(5, "10.9.9.9", version2)
	p.setGID(3, "::", "")
	awaitTrouble(t, a, "a port 1 has lost the address 10.0.0.1")
	time.Sleep(1100 * time.Millisecond) // Two more searches find only the other address.
	if sent, _ := a.Send([]fabric.Datagram{{Addr: b.Addr(), Data: []byte("x")}}); sent != 0 || a.Addr() != before {
		t.Fatalf("it sends from %s", a.Addr())
	}
	// The address comes back with RoCE v1 at the old index.
	p.setGID(3, "10.0.0.1", version1)
	p.setGID(6, "10.0.0.1", version2)
	if awaitBothWays(t, a, b); a.Addr() != before || fabric.Trouble(a) != nil {
		t.Errorf("it is at %s, and says %v", a.Addr(), fabric.Trouble(a))
	}
}

func TestInfiniBandFollowsItsInterfaceAndTheSubnetManager(t *testing.T) {
	h := newHost(t)
	h.infiniBand("a", 1, 6, "0xffff")
	p := h.infiniBand("a", 2, 7, "0x7fff", "0x8001", "0x8002")
	h.infiniBand("b", 1, 8, "0x7fff", "0x8002")
	// The loopback interface poses as ib1.8002.
	h.set("net/lo/address", "00:00:10:49:fe:80:00:00:00:00:00:00:00:00:00:00:00:aa:00:07")
	h.set("net/lo/broadcast", "00:ff:ff:ff:ff:12:40:1b:80:02:00:00:00:00:00:00:ff:ff:ff:ff")
	a, b := open(t, at("127.0.0.1")), open(t, fabric.VerbsOptions{Device: "b"})
	awaitBothWays(t, a, b)

	p.setPartitions("0x7fff", "0x8001", "0x8003")
	awaitTrouble(t, a, "the partition 0x8002")
	p.set("lid", "9")
	p.setGID(0, "fec0::aa:7", version1)
	p.setPartitions("0x0002")
	awaitTrouble(t, a, "limited member of partition 0x0002")
	if awaitBothWays(t, a, b); path.Dir(a.Addr().String()) != "verbs/fec0::aa:7/9" {
		t.Errorf("it is at %s", a.Addr())
	}
	p.set("state", "2: INIT")
	awaitTrouble(t, a, "a port 2 is down")
}

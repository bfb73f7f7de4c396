//go:build integration && linux

package network_test

import (
	"fmt"
	"net/netip"
	"testing"
)

const keys, valueSize = 600, 900

func (n *network) servesEverything() {
	n.t.Helper()
	n.pipelines(n.hosts[0], n.hosts[1], keys, valueSize)
	n.scanAndBackUp(n.hosts[2], keys)
}

func TestPathThatDropsLargePacketsFailsNoRequest(t *testing.T) {
	for name, c := range map[string]struct {
		prefix       netip.Prefix
		device, path int
		sealed       bool
	}{
		"JumboOverEthernet":   {overIPv4, 9000, 1500, false},
		"EthernetOverATunnel": {overIPv4, 1500, 1450, true},
		"JumboOverNarrowIPv6": {overIPv6, 9000, 1400, true},
	} {
		t.Run(name, func(t *testing.T) {
			n := newNetwork(t, c.prefix, 3, c.device)
			if c.sealed {
				n.useKey()
			}
			n.carryUpTo(c.path)
			n.found()
			n.servesEverything()
			n.rewrite(n.dial(n.hosts[0]), keys, valueSize)
			n.awaitPackets(c.path, true)
		})
	}
}

func TestPathThatNarrowsWhileInUseFailsNoRequest(t *testing.T) {
	n := newNetwork(t, overIPv4, 3, 9000)
	n.found()
	db := n.dial(n.hosts[0])
	n.servesEverything()
	n.rewrite(db, keys, valueSize)
	n.awaitPackets(9000, false)

	n.carryUpTo(1500)
	n.servesEverything()
	n.rewrite(db, keys, valueSize)
	n.awaitPackets(1500, true)

	n.carryUpTo(9000)
	n.awaitPackets(9000, false)
}

func TestInterfaceThatNarrowsWhileInUseFailsNoRequest(t *testing.T) {
	n := newNetwork(t, overIPv6, 3, 9000)
	n.found()
	n.awaitPackets(9000, false)
	for _, h := range n.hosts {
		n.run("", h.inside("ip", "link", "set", "eth0", "mtu", "1400")...)
	}
	n.servesEverything()
}

// Gossip exchanges the state of all members over TCP, and that of seven exceeds a packet.
func TestRestartedReplicaFindsItsPeersOverANarrowPath(t *testing.T) {
	n := newNetwork(t, overIPv4, 7, 9000)
	n.useKey()
	n.found()
	n.carryUpTo(1280)
	kill(n.hosts[0].replica)
	n.start(n.hosts[0])
	n.awaitVoters()
}

func TestDarkHostsCostTheLiveOnesNothing(t *testing.T) {
	n := newNetwork(t, overIPv4, 5, 1500)
	n.found()
	db, live := n.dial(n.hosts[0]), n.hosts[:3]
	for _, h := range n.hosts[3:] {
		n.run("", "ip", "link", "set", h.name, "down")
		kill(h.replica)
	}
	// The kernel gives up on a neighbour after 3 s, and then starts again. Without
	// that respite, what would be a stall becomes a failure that needs no stopwatch.
	const askForEver = "ntable change name arp_cache dev %[1]s mcast_probes 1000\nneighbour flush dev %[1]s"
	n.run(fmt.Sprintf(askForEver, "hub"), "ip", "-batch", "-")
	for _, h := range live {
		n.run(fmt.Sprintf(askForEver, "eth0"), h.inside("ip", "-batch", "-")...)
	}
	for i, h := range live {
		n.pipelines(h, live[(i+1)%len(live)], keys, valueSize)
	}
	n.rewrite(db, keys, valueSize)
	for _, pid := range []string{live[0].holder, "self"} {
		if n.udpCounter(pid, "SndbufErrors") == 0 {
			t.Error("a send buffer was never full, so the test shows nothing")
		}
	}
}

func TestBurstsBeyondTheReceiveBufferFailNoRequest(t *testing.T) {
	const keys, valueSize = 48, 60_000
	n := newNetwork(t, overIPv4, 3, 1500)
	n.found("--max-value", "64KiB", "--registers", "1024")
	n.pipelines(n.hosts[0], n.hosts[1], keys, valueSize)
	before := n.udpCounter("self", "RcvbufErrors")
	n.rewrite(n.dial(n.hosts[0]), keys, valueSize)
	if n.udpCounter("self", "RcvbufErrors") == before {
		t.Error("no receive buffer was ever full, so the test shows nothing")
	}
}

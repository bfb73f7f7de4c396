package cluster_test

import (
	"io"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster"
)

// network puts a relay in front of each replica, by way of --advertise.
type network struct {
	t *testing.T
	// fate applies to the fabric's datagrams. Without one, all arrive.
	fate atomic.Pointer[fate]
	// gossipCut drops all gossip.
	gossipCut atomic.Bool
}

// datagram is a request to a replica, or that replica's reply.
type datagram struct {
	to    *replica
	reply bool
	bytes []byte
}

// fate calls deliver for whatever is to arrive, at any time.
type fate func(d datagram, deliver func([]byte))

// relay must come before the replicas start.
func (c *cluster) relay() *network {
	n := &network{t: c.t}
	// A cluster that never starts lends its ports.
	fronts := layOut(c.t, localcluster.Options{Replicas: len(c.Replicas)}).Replicas
	for i, r := range c.Replicas {
		front, back := netip.MustParseAddrPort(fronts[i].Gossip), netip.MustParseAddrPort(r.Gossip)
		r.Flags = append(r.Flags, "--advertise", front.String())
		for _, other := range fronts {
			r.Join = append(r.Join, other.Gossip)
		}
		n.relayStreams(front, back)
		n.relayDatagrams(front, back, func(_ bool, bytes []byte, deliver func([]byte)) {
			if !n.gossipCut.Load() {
				deliver(bytes)
			}
		})
		n.relayDatagrams(fabricOf(front), fabricOf(back), func(reply bool, bytes []byte, deliver func([]byte)) {
			if decide := n.fate.Load(); decide != nil {
				(*decide)(datagram{r, reply, bytes}, deliver)
			} else {
				deliver(bytes)
			}
		})
	}
	return n
}

func fabricOf(gossip netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(gossip.Addr(), gossip.Port()+1)
}

func (n *network) set(f fate) { n.fate.Store(&f) }

func (n *network) drop(lost func(datagram) bool) {
	n.set(func(d datagram, deliver func([]byte)) {
		if !lost(d) {
			deliver(d.bytes)
		}
	})
}

func (n *network) heal() {
	n.fate.Store(nil)
	n.gossipCut.Store(false)
}

func (n *network) relayStreams(front, back netip.AddrPort) {
	listener, err := net.Listen("tcp", front.String())
	must(n.t, err)
	n.t.Cleanup(func() { _ = listener.Close() })
	pipe := func(to, from net.Conn) {
		_, _ = io.Copy(to, from)
		_ = to.Close()
	}
	go func() {
		for {
			outer, err := listener.Accept()
			if err != nil {
				return
			}
			if !n.gossipCut.Load() {
				if inner, err := net.Dial("tcp", back.String()); err == nil {
					go pipe(inner, outer)
					go pipe(outer, inner)
					continue
				}
			}
			_ = outer.Close()
		}
	}()
}

// relayDatagrams gives each sender a socket of its own, so that replies find their way back.
func (n *network) relayDatagrams(front, back netip.AddrPort, pass func(reply bool, bytes []byte, deliver func([]byte))) {
	outer, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(front))
	must(n.t, err)
	inners := map[netip.AddrPort]*net.UDPConn{}
	var reading sync.WaitGroup
	reading.Go(func() {
		receive(outer, func(sender netip.AddrPort, bytes []byte) {
			inner := inners[sender]
			if inner == nil {
				if inner, err = net.ListenUDP("udp", &net.UDPAddr{IP: front.Addr().AsSlice()}); err != nil {
					n.t.Error(err)
					return
				}
				inners[sender] = inner
				go receive(inner, func(_ netip.AddrPort, bytes []byte) { pass(true, bytes, sendTo(outer, sender)) })
			}
			pass(false, bytes, sendTo(inner, back))
		})
	})
	n.t.Cleanup(func() {
		_ = outer.Close()
		reading.Wait()
		for _, inner := range inners {
			_ = inner.Close()
		}
	})
}

func receive(socket *net.UDPConn, take func(netip.AddrPort, []byte)) {
	buffer := make([]byte, 1<<16)
	for {
		size, sender, err := socket.ReadFromUDPAddrPort(buffer)
		if err != nil {
			return
		}
		take(sender, slices.Clone(buffer[:size]))
	}
}

func sendTo(socket *net.UDPConn, to netip.AddrPort) func([]byte) {
	return func(bytes []byte) { _, _ = socket.WriteToUDPAddrPort(bytes, to) }
}

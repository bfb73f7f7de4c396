package sim

import (
	"net/netip"
	"slices"
	"time"

	"github.com/zeebo/xxh3"

	"github.com/rmwpaxos/rmwpaxos/fabric"
)

const (
	// firstPort is the port of the first address. No socket is opened.
	firstPort = 7000
	// maxHosts has room for a second copy of a replica.
	maxHosts = 12
)

// block is a one-way partition.
type block struct {
	until time.Duration
	// holds says that datagrams arrive when it ends. Otherwise they are lost.
	holds bool
}

// network carries datagrams between hosts. Outside the storm it only reorders them a little.
type network struct {
	w *world
	// blocks is indexed by sender, then receiver.
	blocks [maxHosts][maxHosts]block
	// owners are the hosts that last had each address.
	owners []*host
}

// newAddress gives a host an address that nobody has had.
func (n *network) newAddress(h *host) {
	h.addr = netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), uint16(firstPort+len(n.owners)))
	n.owners = append(n.owners, h)
}

// move gives a host that is down another address, perhaps one that another host has left.
func (n *network) move(h *host) {
	if i := n.w.IntN(len(n.owners)); n.owners[i].addr.Port() != uint16(firstPort+i) || n.owners[i].gone {
		h.addr, n.owners[i] = netip.AddrPortFrom(h.addr.Addr(), uint16(firstPort+i)), h
	} else {
		n.newAddress(h)
	}
}

func (n *network) block(from, to *host, d time.Duration, holds bool) {
	if b := &n.blocks[from.index][to.index]; from != to && b.until < n.w.now+d {
		*b = block{n.w.now + d, holds}
	}
}

// send decides a datagram's fate at the moment when it leaves.
func (n *network) send(from *host, addr netip.AddrPort, data []byte) {
	w, p, to := n.w, &n.w.profile, n.owners[addr.Port()-firstPort]
	w.mix(uint64(w.now) ^ xxh3.Hash(data))
	kinds := w.watch.datagram(from, to, data)
	if to.addr != addr || to.gone || w.watchers.losesNotices(kinds) {
		return
	}
	if !w.storming {
		n.deliver(from, to, data, 0)
		return
	}
	var held time.Duration
	b := n.blocks[from.index][to.index]
	if w.now < b.until {
		held = b.until - w.now
	}
	if w.chance(p.garbling) {
		data = n.garble(data)
	}
	tooLarge := p.pathMTU > 0 && to.index == 0 && len(data) > p.pathMTU
	if tooLarge {
		w.count(narrowPaths)
	}
	if tooLarge || held > 0 && !b.holds || w.chance(p.loss) || kinds.has(p.lossyKind) && w.chance(p.kindLoss) {
		w.count(losses)
		if w.trace != nil {
			w.logf("    lost")
		}
		return
	}
	n.deliver(from, to, data, held+n.straggle())
	for w.chance(p.duplication) {
		w.count(duplicates)
		n.deliver(from, to, data, held+n.straggle())
	}
}

// garble changes a byte of a datagram, or cuts it short.
func (n *network) garble(data []byte) []byte {
	w, at := n.w, n.w.IntN(len(data))
	w.count(garbled)
	w.logf("    damaged")
	if w.chance(0.2) {
		return data[:at]
	}
	data = slices.Clone(data)
	data[at] ^= 1 << w.IntN(8)
	return data
}

func (n *network) straggle() time.Duration {
	w := n.w
	if !w.chance(w.profile.straggling) {
		return 0
	}
	w.count(stragglers)
	return w.between(w.profile.latency, w.profile.maxDelay)
}

func (n *network) deliver(from, to *host, data []byte, delay time.Duration) {
	w := n.w
	delay += w.profile.latency/2 + w.upTo(w.profile.latency)
	if w.trace != nil {
		w.logf("    arrives at %s", stamp(w.now+delay))
	}
	sender, source := from.process, fabric.UDPAddr(from.addr)
	w.after(delay, func() {
		// Word from an earlier process casts doubt on the next one's memory, so it counts as a fault.
		if p := to.process; p != nil && (w.storming || !sender.ended) {
			l := p.receiver(data)
			l.fabric.Deliver(source, data)
			l.step()
		}
	})
}

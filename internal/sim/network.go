package sim

import (
	"time"

	"github.com/zeebo/xxh3"

	"github.com/rmwpaxos/rmwpaxos/fabric"
)

// firstPort is the port of the first host. No socket is opened.
const firstPort = 7000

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
	blocks [][]block
}

func (n *network) init(w *world) {
	n.w = w
	for range w.hosts {
		n.blocks = append(n.blocks, make([]block, len(w.hosts)))
	}
}

func (n *network) block(from, to *host, d time.Duration, holds bool) {
	if b := &n.blocks[from.index][to.index]; from != to && b.until < n.w.now+d {
		*b = block{n.w.now + d, holds}
	}
}

// send decides a datagram's fate at the moment when it leaves.
func (n *network) send(from, to *host, data []byte) {
	w, p := n.w, &n.w.profile
	w.mix(uint64(w.now) ^ xxh3.Hash(data))
	kinds := w.watch.datagram(from, to, data)
	if !w.storming {
		n.deliver(from, to, data, 0)
		return
	}
	var held time.Duration
	b := n.blocks[from.index][to.index]
	if w.now < b.until {
		held = b.until - w.now
	}
	if held > 0 && !b.holds || w.chance(p.loss) || kinds.has(p.lossyKind) && w.chance(p.kindLoss) {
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
	sender := from.process
	w.after(delay, func() {
		// Word from an earlier process casts doubt on the next one's memory, so it counts as a fault.
		if p := to.process; p != nil && (w.storming || !sender.ended) {
			p.fabric.Deliver(fabric.UDPAddr(from.addr), data)
			p.step()
		}
	})
}

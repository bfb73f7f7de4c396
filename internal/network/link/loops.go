package link

import (
	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

// Each loop of a member has a Link of its own, and a datagram names the loops at both its ends.
// That is only a hint: whichever loop gets a datagram accepts it. On UDP the loops share a port,
// and the kernel picks the socket. On RDMA each has a queue pair, whose address its datagrams show.

// LoopAt is the offset of the byte that says which loop a datagram is for. The sender's follows.
const LoopAt = 4

// queuePairPatience is how many Ticks a queue pair may stay silent after it was sent to.
const queuePairPatience = 2

// queuePair is where one of a peer's further loops was last heard from.
type queuePair struct {
	addr fabric.Addr
	// silence counts from one, once something has been sent there.
	silence int
}

// SetLoops says how many loops a member has. Zero is the first release, which knows of none.
func (l *Link) SetLoops(of paxos.MemberID, loops int) {
	if p := l.peer(of); p != nil && loops != len(p.loops) {
		p.loops = make([]queuePair, loops)
	}
}

// LoopsOf is what SetLoops was last told.
func (l *Link) LoopsOf(member paxos.MemberID) int {
	if p := l.peer(member); p != nil {
		return len(p.loops)
	}
	return 0
}

// loopsField is the two bytes at LoopAt. The first release refuses all but zeros.
func (l *Link) loopsField(to *Origin) uint16 {
	if !to.knowsLoops {
		return 0
	}
	return uint16(to.loop) | uint16(l.loop)<<8
}

// way leaves the loops out, which all share one path.
func (o Origin) way() Origin { return Origin{Member: o.Member, addr: o.addr, verbs: o.verbs} }

func (p *peer) loopOverVerbs(loop int) Origin {
	to := p.overVerbs()
	if to.loop = uint8(loop); loop > 0 && !p.loops[loop].addr.IsZero() {
		q := &p.loops[loop]
		to.addr, q.silence = q.addr, max(q.silence, 1)
	}
	return to
}

func (l *Link) noteQueuePair(from Origin) {
	if p := l.peer(from.Member); p != nil && int(from.loop) < len(p.loops) {
		p.loops[from.loop] = queuePair{addr: from.addr}
	}
}

// doubtQueuePairs goes back to the first queue pair for the loops whose own may be gone.
func (p *peer) doubtQueuePairs() {
	for i := range p.loops {
		if q := &p.loops[i]; q.silence > queuePairPatience {
			*q = queuePair{}
		} else if q.silence > 0 {
			q.silence++
		}
	}
}

package link

import (
	"slices"

	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

// Bounds on what waits for Flush, per fabric. Messages beyond them are dropped.
const (
	maxQueuedBytes     = 16 << 20
	maxQueuedDatagrams = 16 << 10
)

// port is a fabric and the datagrams that wait for it.
type port struct {
	fabric fabric.Fabric
	// queue keeps its buffers beyond its length, for the next batch.
	queue       []fabric.Datagram
	queuedBytes int
	filling     []filling
	traffic     Traffic
}

// filling is the newest datagram for one destination.
type filling struct {
	to    Origin
	loops uint16
	index int
	// room is what it has left for frames, and capacity what an empty one has.
	room, capacity int
	// leastRoom is the room of the fullest datagram so far.
	leastRoom int
}

// Send queues a copy of msg for a member. Without a route it is dropped.
func (l *Link) Send(to paxos.MemberID, msg []byte) { l.SendToLoop(to, 0, msg) }

// SendToLoop is Send for the member's first loop, or another below LoopsOf.
func (l *Link) SendToLoop(to paxos.MemberID, loop int, msg []byte) {
	switch p := l.peer(to); {
	// Soft-RoCE stops the whole queue pair while a few dozen datagrams wait for a dead host.
	case p == nil, l.policy == Verbs && p.verbsState == silent:
		l.unsent++
	case l.policy == Verbs || p.verbsState == answering:
		l.Reply(p.loopOverVerbs(loop), msg)
	default:
		l.queue(&Origin{Member: to, addr: p.udp, loop: uint8(loop), knowsLoops: len(p.loops) > 0}, msg)
	}
}

// Reply queues a copy of msg for the address and fabric that a message came from.
func (l *Link) Reply(to Origin, msg []byte) { l.queue(&to, msg) }

// queue takes a pointer, since copying an Origin that was just built stalls the CPU.
func (l *Link) queue(to *Origin, msg []byte) {
	p := l.portFor(to)
	if to.addr.IsZero() || l.cluster == 0 || len(msg) > paxos.MaxMessage || p.full() {
		l.unsent++
		return
	}
	f := l.fillingFor(p, to)
	room := f.capacity - frameHeaderSize
	if len(msg) <= room {
		copy(l.addFrame(f, frameMessage, len(msg)), msg)
		return
	}
	c := cut{digest: l.keys.digest(msg), size: uint32(len(msg)), stride: uint16(room - fragmentHeaderSize)}
	for i := range c.fragments() {
		start, end := c.span(i)
		putFragment(l.addFrame(f, frameFragment, fragmentHeaderSize+end-start), c, i, msg[start:end])
	}
}

// Flush sends all that is queued.
func (l *Link) Flush() {
	if len(l.verbs.queue) > 0 {
		l.flush(&l.verbs)
	}
	if len(l.udp.queue) > 0 {
		for i := range l.udp.filling {
			f := &l.udp.filling[i]
			if largest := l.envelope() + f.capacity - f.leastRoom; largest > safeSize {
				l.noteLarge(f.to, f.loops != 0, largest)
			}
		}
		l.flush(&l.udp)
	}
}

func (l *Link) flush(p *port) {
	for i := range p.queue {
		if d := &p.queue[i]; l.keys.sealed() {
			d.Data = l.keys.seal(d.Data)
		} else {
			d.Data = appendChecksum(d.Data)
		}
	}
	datagrams, bytes := p.fabric.Send(p.queue)
	p.traffic.DatagramsSent += uint64(datagrams)
	p.traffic.BytesSent += uint64(bytes)
	p.traffic.DatagramsRefused += uint64(len(p.queue) - datagrams)
	p.empty()
}

func (l *Link) discardQueued() {
	l.udp.empty()
	l.verbs.empty()
}

func (l *Link) portFor(o *Origin) *port {
	if o.verbs {
		return &l.verbs
	}
	return &l.udp
}

// envelope is the bytes of a datagram that are not frames.
func (l *Link) envelope() int {
	header, trailer := l.keys.overhead()
	return header + trailer
}

// addProbe queues a probe or an answer, padded to size. It gets a datagram
// of its own, so that it neither shares the fate of larger ones nor costs a message.
func (l *Link) addProbe(to Origin, kind frameKind, number uint64, size int) {
	if to.addr.IsZero() || l.portFor(&to).full() {
		return
	}
	alone := filling{to: to.way(), loops: l.loopsField(&to), capacity: max(size-l.envelope(), frameHeaderSize+probeNumberSize)}
	payload := l.addFrame(&alone, kind, alone.capacity-frameHeaderSize)
	clear(payload)
	order.PutUint64(payload, number)
}

// addFrame queues a frame and returns its payload, for the caller to fill.
func (l *Link) addFrame(f *filling, kind frameKind, size int) []byte {
	p := l.portFor(&f.to)
	header, trailer := l.keys.overhead()
	frameSize := frameHeaderSize + size
	if f.room < frameSize {
		f.index, f.room = len(p.queue), f.capacity
		p.queue = slices.Grow(p.queue, 1)[:f.index+1]
		d := &p.queue[f.index]
		d.Addr, d.Data = f.to.addr, slices.Grow(d.Data[:0], header+frameSize+trailer)[:header]
		putHeader(d.Data, l.cluster, l.self, f.to.Member, f.loops)
	}
	f.room -= frameSize
	f.leastRoom = min(f.leastRoom, f.room)
	p.queuedBytes += frameSize
	d := &p.queue[f.index]
	start := len(d.Data)
	d.Data = slices.Grow(d.Data, frameSize+trailer)[:start+frameSize]
	d.Data[start] = byte(kind)
	order.PutUint16(d.Data[start+1:], uint16(size))
	return d.Data[start+frameHeaderSize:]
}

// fillingFor returns the entry of a destination. A new one has no room.
func (l *Link) fillingFor(p *port, to *Origin) *filling {
	loops := l.loopsField(to)
	for i := range p.filling {
		if f := &p.filling[i]; f.to.Member == to.Member && f.loops == loops && f.to.addr == to.addr {
			return f
		}
	}
	capacity := l.datagramSize(to.way()) - l.envelope()
	p.filling = append(p.filling, filling{to: to.way(), loops: loops, capacity: capacity, leastRoom: capacity})
	return &p.filling[len(p.filling)-1]
}

func (p *port) full() bool {
	return p.queuedBytes >= maxQueuedBytes || len(p.queue) >= maxQueuedDatagrams
}

func (p *port) empty() { p.queue, p.filling, p.queuedBytes = p.queue[:0], p.filling[:0], 0 }

// trim lets the spare buffers go once bursts have left more than a full queue needs.
func (p *port) trim() {
	spare, held := p.queue[len(p.queue):cap(p.queue)], 0
	for i := range spare {
		held += cap(spare[i].Data)
	}
	if held > maxQueuedBytes {
		clear(spare)
	}
}

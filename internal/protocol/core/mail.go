package core

import (
	"slices"
	"sync/atomic"

	"github.com/rmwpaxos/rmwpaxos/internal/network/link"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// What one step has for another loop crosses in one parcel, without a lock. To the protocol that is more network.

const (
	// maxMailBytes bounds the messages in a mailbox. Further ones are dropped, and will be resent.
	maxMailBytes = 16 << 20
	// A loop keeps so many empty parcels, with buffers of at most this size.
	spareParcels, spareParcelBytes = 16, 256 << 10
)

type parcel struct {
	// messages came from the link, or from this member itself. votes are requests that an acceptor has voted for.
	messages, votes messages
	// started are for the receiver's proposer, and ended go back to the loop of their call.
	started, ended []*register.Request
	cancelled      []cancellation
	next           *parcel
}

func (p *parcel) size() int64 { return int64(len(p.messages.bytes) + len(p.votes.bytes)) }

// mailbox is written by all loops, so it shares no cache line.
type mailbox struct {
	_      [64]byte
	newest atomic.Pointer[parcel]
	bytes  atomic.Int64
	_      [64]byte
}

type mail struct {
	box mailbox
	// outgoing has a parcel, or nil, for each loop. addressed lists those that have one.
	outgoing  []*parcel
	addressed []int
	spare     []*parcel
	arrived   []*parcel
}

func (c *Core) parcelFor(loop int) *parcel {
	m := &c.mail
	if m.outgoing[loop] == nil {
		if last := len(m.spare) - 1; last >= 0 {
			m.outgoing[loop], m.spare = m.spare[last], m.spare[:last]
		} else {
			m.outgoing[loop] = new(parcel)
		}
		m.addressed = append(m.addressed, loop)
	}
	return m.outgoing[loop]
}

func (c *Core) forward(loop int, from link.Origin, msg []byte) {
	c.stats.Crossed++
	q := &c.parcelFor(loop).messages
	q.add(from, append(q.bytes, msg...))
}

// post sends the parcels.
func (c *Core) post() {
	m := &c.mail
	for _, loop := range m.addressed {
		p, box := m.outgoing[loop], &c.loops[loop].mail.box
		m.outgoing[loop] = nil
		if size := p.size(); size > 0 && box.bytes.Add(size) > maxMailBytes {
			box.bytes.Add(-size)
			if !p.votes.empty() {
				c.ask(doubtWatchers)
			}
			p.messages.clear()
			p.votes.clear()
			if len(p.started)+len(p.ended)+len(p.cancelled) == 0 {
				continue
			}
		}
		for posted := false; !posted; posted = box.newest.CompareAndSwap(p.next, p) {
			p.next = box.newest.Load()
		}
		c.o.Crew.Wake(loop)
	}
	m.addressed = m.addressed[:0]
}

// takeMail opens the parcels in the order of their posting, and reports whether there were any.
func (c *Core) takeMail() bool {
	m := &c.mail
	if m.box.newest.Load() == nil {
		return false
	}
	for p := m.box.newest.Swap(nil); p != nil; p = p.next {
		m.arrived = append(m.arrived, p)
	}
	for _, p := range slices.Backward(m.arrived) {
		c.open(p)
	}
	clear(m.arrived)
	m.arrived = m.arrived[:0]
	return true
}

func (c *Core) open(p *parcel) {
	if size := p.size(); size > 0 {
		c.mail.box.bytes.Add(-size)
		p.messages.drain(c.deliver)
		p.votes.drain(c.onVoteElsewhere)
	}
	c.calls.submitted = append(c.calls.submitted, p.started...)
	for _, cancelled := range p.cancelled {
		c.cancel(cancelled)
	}
	c.calls.away -= len(p.ended)
	for _, r := range p.ended {
		c.calls.requestDone(r)
	}
	if m := &c.mail; len(m.spare) < spareParcels && cap(p.messages.bytes)+cap(p.votes.bytes) <= spareParcelBytes {
		p.started, p.ended, p.cancelled, p.next = emptied(p.started), emptied(p.ended), emptied(p.cancelled), nil
		m.spare = append(m.spare, p)
	}
}

func emptied[T *register.Request | cancellation](list []T) []T {
	clear(list)
	return list[:0]
}

// Package fabrictest has a fabric in memory for simulations, and the
// conformance suite that every fabric passes.
//
// It is one of the server's parts. The root package rmwpaxos is the supported API.
package fabrictest

import (
	"bytes"

	"github.com/rmwpaxos/rmwpaxos/fabric"
)

// maxInbox is the most datagrams that wait in a Memory, as in a socket's buffer.
const maxInbox = 4096

// Memory is a deterministic fabric without goroutines. It delivers nothing by
// itself: its owner gets each sent datagram, and calls Deliver on the receiver
// once, later, twice or never.
type Memory struct {
	addr   fabric.Addr
	mtu    int
	onSend func(from, to fabric.Addr, data []byte)
	inbox  []fabric.Datagram
	taken  int // the first of the inbox, which the last Receive returned
	closed bool
}

// NewMemory returns an endpoint at addr, with an MTU of at least fabric.MinMTU.
// onSend gets a copy of each datagram, which it may keep.
func NewMemory(addr fabric.Addr, mtu int, onSend func(from, to fabric.Addr, data []byte)) *Memory {
	return &Memory{addr: addr, mtu: max(mtu, fabric.MinMTU), onSend: onSend}
}

// Deliver queues a copy of data for Receive, unless the endpoint is closed or full.
func (m *Memory) Deliver(from fabric.Addr, data []byte) {
	if !m.closed && m.Pending() < maxInbox {
		m.inbox = append(m.inbox, fabric.Datagram{Addr: from, Data: bytes.Clone(data)})
	}
}

// Pending is the number of datagrams that wait for Receive.
func (m *Memory) Pending() int { return len(m.inbox) - m.taken }

// Send implements fabric.Fabric.
func (m *Memory) Send(batch []fabric.Datagram) (datagrams, size int) {
	for _, d := range batch {
		if !m.closed && !d.Addr.IsZero() && len(d.Data) > 0 && len(d.Data) <= m.mtu {
			m.onSend(m.addr, d.Addr, bytes.Clone(d.Data))
			datagrams++
			size += len(d.Data)
		}
	}
	return datagrams, size
}

// Receive implements fabric.Fabric.
func (m *Memory) Receive() []fabric.Datagram {
	m.inbox = m.inbox[:copy(m.inbox, m.inbox[m.taken:])]
	m.taken = min(len(m.inbox), fabric.MaxBatch)
	return m.inbox[:m.taken:m.taken]
}

// MTU implements fabric.Fabric.
func (m *Memory) MTU(fabric.Addr) int { return m.mtu }

// Addr implements fabric.Fabric.
func (m *Memory) Addr() fabric.Addr { return m.addr }

// Close implements fabric.Fabric.
func (m *Memory) Close() error {
	m.closed, m.inbox, m.taken = true, nil, 0
	return nil
}

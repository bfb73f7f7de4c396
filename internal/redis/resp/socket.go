package resp

import (
	"io"
	"net"
	"sync/atomic"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/process/loan"
)

// What a connection is waiting for. It is stored with the tick at which the wait began.
const (
	notWaiting = iota
	forRequest
	forReader
	// forReaderAhead is forReader while readAhead runs.
	forReaderAhead

	waitBits = 2
	waitMask = 1<<waitBits - 1
)

const backlogChunk = 64 << 10

// socket reads and writes without deadlines of its own: it says what it waits
// for, and the server's watch does the timing.
type socket struct {
	server *Server
	// stream is raw, or TLS on top of it.
	raw, stream net.Conn
	memory      account
	wait        atomic.Uint64
	broken      bool
	// lendable is raw, if that can be lent. While it is lent, nothing may block.
	lendable *loan.Socket
	lent     bool

	backlog       [][]byte
	backlogCharge int
	aheadDone     chan struct{}
}

// read waits for input. Unless state is notWaiting, the client is on the clock. A lent socket may return nothing instead.
func (s *socket) read(p []byte, state uint64) (int, error) {
	if s.server.closing.Load() {
		return 0, net.ErrClosed
	}
	if len(s.backlog) > 0 {
		return s.readBacklog(p), nil
	}
	if s.lent {
		s.wait.Store(notWaiting)
		return s.lendable.Take(p[:min(len(p), bulkTransfer)])
	}
	s.wait.Store(state)
	n, err := s.stream.Read(p)
	s.wait.Store(notWaiting)
	return n, err
}

func (s *socket) readBacklog(p []byte) int {
	n := copy(p, s.backlog[0])
	if s.backlog[0] = s.backlog[0][n:]; len(s.backlog[0]) == 0 {
		s.backlog[0], s.backlog = nil, s.backlog[1:]
		s.memory.resize(&s.backlogCharge, len(s.backlog)*backlogChunk, needed)
	}
	return n
}

func (s *socket) waitingFromNow(reason uint64) uint64 {
	return s.server.ticks.Load()<<waitBits | reason
}

func (s *socket) write(p []byte) {
	if len(p) == 0 || s.broken {
		return
	}
	s.wait.Store(s.waitingFromNow(forReader))
	_, err := s.stream.Write(p)
	s.broken = err != nil
	if s.wait.Swap(notWaiting)&waitMask == forReaderAhead {
		s.interruptRead()
		<-s.aheadDone
		_ = s.raw.SetReadDeadline(time.Time{})
	}
}

func (s *socket) interruptRead() { _ = s.raw.SetReadDeadline(time.Unix(1, 0)) }

// readAhead takes in requests while a write is stuck. Most libraries send a
// whole pipeline before they read, and would otherwise wait for us as we for them.
func (s *socket) readAhead() {
	defer func() { s.aheadDone <- struct{}{} }()
	for s.backlogCharge < maxBacklog && s.memory.resize(&s.backlogCharge, s.backlogCharge+backlogChunk, convenient) {
		chunk := make([]byte, backlogChunk)
		n, err := io.ReadFull(s.stream, chunk)
		if n > 0 {
			s.backlog = append(s.backlog, chunk[:n])
		}
		if err != nil {
			s.memory.resize(&s.backlogCharge, len(s.backlog)*backlogChunk, needed)
			return
		}
	}
}

// inspect is called at each tick, from outside the connection's goroutine.
func (s *socket) inspect(now uint64, pressed bool) {
	state := s.wait.Load()
	if state == notWaiting {
		return
	}
	since := state >> waitBits
	switch waited := time.Duration(now-since) * tick; {
	case waited > s.server.stallLimit, pressed && waited > pressedStallLimit && s.memory.held.Load() > ownMemory:
		_ = s.raw.Close()
	case state&waitMask == forReader && waited > tick:
		if s.wait.CompareAndSwap(state, since<<waitBits|forReaderAhead) {
			go s.readAhead()
		}
	}
}

// close lets the last replies arrive: closing over unread input would reset the connection and lose them.
func (s *socket) close() {
	const linger = 250 * time.Millisecond
	if half, ok := s.stream.(interface{ CloseWrite() error }); ok && !s.broken && half.CloseWrite() == nil {
		_ = s.raw.SetReadDeadline(time.Now().Add(linger))
		_, _ = io.Copy(io.Discard, s.raw)
	}
	_ = s.raw.Close()
	s.memory.close()
}

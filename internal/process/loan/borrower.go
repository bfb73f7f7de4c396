// Package loan lets a connection's goroutine lend its socket to a loop. The loop then
// reads, proposes and writes with no hand-over, until the client needs something that may block.
package loan

import (
	"bytes"
	"sync/atomic"
	"time"

	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

const (
	// shareTime is how long a step goes on giving turns, once for input and once for answers. Votes wait meanwhile.
	shareTime = 250 * time.Microsecond
	// shareKeys, which is what a step starts, ends that sooner. Clients wait more evenly for their turns than keys for the proposer.
	shareKeys = 128
	// Clients that have sent nothing for livelyTime are polled only once in glanceTime, which spares the votes a system call.
	livelyTime = time.Millisecond
	glanceTime = 20 * time.Microsecond
)

// Need is what a client needs before its next turn.
type Need uint8

const (
	// Input is more bytes from the socket.
	Input Need = iota
	// Outcomes is the end of the requests that the turn returned.
	Outcomes
	// Time is nothing but its next turn, after the others have had theirs.
	Time
	// Goroutine ends the loan.
	Goroutine
)

// Client is the protocol on a lent socket.
type Client interface {
	// Turn does a bounded amount of work on the loop, and must not block. Its requests' keys have passed register.CheckKey.
	Turn() (Need, []*register.Request)
}

// Loop is what a Borrower needs of the loop that it belongs to.
type Loop struct {
	Waiter *fabric.Waiter
	Clock  func() time.Duration
	Submit func(*core.Call)
	// Post has f run soon, under the lock that guards the Borrower, and a step follow. It fails once the loop has stopped.
	Post func(f func()) bool
}

// Borrower is the sockets that one loop has borrowed. The loop's lock guards all methods but Borrow.
type Borrower struct {
	loop   Loop
	number int
	// bySocket has the loans by descriptor. Of the count that there are, listening wait for input.
	bySocket         []*loan
	count, listening int
	// asking and answered wait for a turn, the latter because their requests have ended.
	asking, answered queue
	polled, heard    time.Duration
	returned         bool
	stopped          bool
}

type loan struct {
	core.Call
	socket *Socket
	client Client
	// listening says that it waits for input, and so is neither in a queue nor in the core.
	listening bool
	next      *loan
	over      chan struct{}
}

var borrowers atomic.Int64

// NewBorrower returns a Borrower without loans.
func NewBorrower(l Loop) *Borrower {
	return &Borrower{loop: l, number: int(borrowers.Add(1)), heard: -time.Hour}
}

// Borrow has the loop give the client turns, and returns when the loan has ended, or at once if
// there can be none. It is called by the socket's goroutine, which has nothing else going on with it.
func (b *Borrower) Borrow(s *Socket, c Client) {
	l := &loan{socket: s, client: c, over: make(chan struct{})}
	l.Done = func() {
		// The client may want to free its requests before it has new ones.
		if l.Requests = nil; b.stopped {
			b.end(l)
		} else {
			b.answered.push(l)
		}
	}
	if !s.leavePoller(b.number, func() { b.loop.Post(func() { b.rouse(l) }) }) {
		return
	}
	if b.loop.Post(func() { b.begin(l) }) {
		<-l.over
	}
	s.rejoinPoller()
}

func (b *Borrower) begin(l *loan) {
	fd := l.socket.fd
	if b.stopped || b.loop.Waiter.Watch(fd) != nil {
		close(l.over)
		b.returned = true
		return
	}
	if missing := fd + 1 - len(b.bySocket); missing > 0 {
		b.bySocket = append(b.bySocket, make([]*loan, missing)...)
	}
	b.bySocket[fd] = l
	b.count++
	b.asking.push(l)
}

func (b *Borrower) end(l *loan) {
	b.loop.Waiter.Unwatch(l.socket.fd)
	b.bySocket[l.socket.fd], b.returned = nil, true
	b.count--
	close(l.over)
}

func (b *Borrower) rouse(l *loan) {
	if l.listening {
		l.listening = false
		b.listening--
		b.asking.push(l)
	}
}

// Listen gives turns to the clients that have input, and reports whether there were any.
func (b *Borrower) Listen(now time.Duration) bool {
	if b.count == 0 {
		return false
	}
	// A lone client's answer waits neither for the poll nor for the rest of the step.
	if b.answered.length == 1 && b.listening == b.count-1 && now-b.polled < shareTime {
		return b.Answer()
	}
	if b.listening > 0 && now-b.heard < livelyTime || now-b.polled >= glanceTime {
		b.polled = now
		for _, a := range b.loop.Waiter.Arrivals() {
			l := b.bySocket[a.Socket]
			l.socket.readable, l.socket.ended = true, l.socket.ended || a.Ended
			b.rouse(l)
		}
	}
	if b.asking.length == 0 {
		return false
	}
	b.heard = now
	return b.serve(&b.asking)
}

// Answer gives turns to the clients whose requests have ended, and reports whether there were any.
func (b *Borrower) Answer() bool { return b.answered.length > 0 && b.serve(&b.answered) }

// serve gives each client in the queue at most one turn, for as long as the step can spare.
func (b *Borrower) serve(q *queue) bool {
	left := q.length
	keys := 0
	var start time.Duration
	if left > 1 {
		start = b.loop.Clock()
	}
	for {
		keys += b.turn(q.pop())
		if left--; left == 0 || keys >= shareKeys || b.loop.Clock()-start > shareTime {
			return true
		}
	}
}

// turn returns for about how many keys it has submitted requests.
func (b *Borrower) turn(l *loan) (keys int) {
	need, requests := l.client.Turn()
	switch {
	case need == Outcomes:
		for i, r := range requests {
			if i == 0 || !bytes.Equal(r.Key, requests[i-1].Key) {
				keys++
			}
		}
		l.Requests = requests
		b.loop.Submit(&l.Call)
	case need == Goroutine:
		b.end(l)
	case need == Time || l.socket.readable:
		b.asking.push(l)
	default:
		l.listening = true
		b.listening++
	}
	return keys
}

// Due reports whether a client waits for a turn.
func (b *Borrower) Due() bool { return b.asking.length+b.answered.length > 0 }

// Heard is when a client last had input.
func (b *Borrower) Heard() time.Duration { return b.heard }

// Woke reports whether a goroutine has got its socket back since the last call.
func (b *Borrower) Woke() (woke bool) {
	woke, b.returned = b.returned, false
	return woke
}

// Stop ends all loans, each as soon as it has no requests in the core.
func (b *Borrower) Stop() {
	b.stopped = true
	for _, l := range b.bySocket {
		if l != nil {
			b.rouse(l)
		}
	}
	for _, q := range []*queue{&b.asking, &b.answered} {
		for q.length > 0 {
			b.end(q.pop())
		}
	}
}

// queue is first in, first out. A loan is in at most one.
type queue struct {
	first, last *loan
	length      int
}

func (q *queue) push(l *loan) {
	if q.length++; q.length == 1 {
		q.first = l
	} else {
		q.last.next = l
	}
	q.last = l
}

func (q *queue) pop() *loan {
	l := q.first
	if q.first, l.next = l.next, nil; q.first == nil {
		q.last = nil
	}
	q.length--
	return l
}

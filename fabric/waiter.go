package fabric

import (
	"fmt"
	"sync/atomic"
	"time"
)

// source is a fabric that the kernel can watch.
type source interface {
	// arm returns a descriptor that is readable once a datagram arrives, or -1,
	// and whether some have arrived that it will not announce. It may run while
	// another goroutine uses the fabric.
	arm() (descriptor int, readable bool)
}

const (
	waiterIdle int32 = iota
	waiterSleeping
	waiterWoken
)

// Arrival is news of a watched socket.
type Arrival struct {
	Socket int
	// Ended says that the input ends after what has arrived.
	Ended bool
}

// Waiter lets a loop sleep until there is work. Close it before its fabrics.
type Waiter struct {
	sources []source
	armed   []int
	state   atomic.Int32
	sleeper sleeper
}

// NewWaiter returns a Waiter for UDP and verbs fabrics; it skips nil ones.
// Without any it is a precise timer that Wake interrupts.
func NewWaiter(fabrics ...Fabric) (*Waiter, error) {
	w := &Waiter{}
	for _, f := range fabrics {
		if f == nil {
			continue
		}
		s, ok := f.(source)
		if !ok {
			return nil, fmt.Errorf("cannot wait for a fabric of type %T", f)
		}
		w.sources = append(w.sources, s)
	}
	if err := w.sleeper.open(); err != nil {
		return nil, fmt.Errorf("set up waiting for datagrams: %w", err)
	}
	return w, nil
}

// Wait parks the goroutine until a fabric or a watched socket is readable, Wake is called or the
// timeout passes. It may return early. One goroutine at a time may wait.
//
// Another goroutine may use the fabrics meanwhile. But as long as Wait lasts,
// each datagram wakes a thread in the kernel, and Wait does not see those that
// the other takes first: a goroutine that takes over for long should call Wake.
func (w *Waiter) Wait(timeout time.Duration) {
	// A Wake that this overwrites is served by this very return.
	defer w.state.Swap(waiterIdle)
	if timeout <= 0 || !w.state.CompareAndSwap(waiterIdle, waiterSleeping) {
		return
	}
	w.armed = w.armed[:0]
	for _, s := range w.sources {
		descriptor, readable := s.arm()
		if readable {
			return
		}
		if descriptor >= 0 {
			w.armed = append(w.armed, descriptor)
		}
	}
	w.sleeper.sleep(w.armed, timeout)
}

// Wake ends the current Wait, or else the next. Any goroutine may call it.
func (w *Waiter) Wake() {
	if w.state.Swap(waiterWoken) == waiterSleeping {
		w.sleeper.interrupt()
	}
}

// Close frees the Waiter. No Wait may run or follow; a Wake may.
func (w *Waiter) Close() error { return w.sleeper.close() }

package fabric

import (
	"fmt"
	"sync/atomic"
	"time"
)

// source is a fabric that the kernel can watch.
type source interface {
	// descriptor becomes readable when a datagram arrives after arm.
	descriptor() int
	// arm reports whether datagrams wait that the descriptor will not announce.
	// It may run while another goroutine uses the fabric.
	arm() (readable bool)
}

const (
	waiterIdle int32 = iota
	waiterSleeping
	waiterWoken
)

// Waiter lets a loop sleep until there is work. Close it before its fabrics.
type Waiter struct {
	sources []source
	state   atomic.Int32
	sleeper sleeper
}

// NewWaiter returns a Waiter for UDP and verbs fabrics; it skips nil ones.
// Without any it is a precise timer that Wake interrupts.
func NewWaiter(fabrics ...Fabric) (*Waiter, error) {
	w := &Waiter{}
	var descriptors []int
	for _, f := range fabrics {
		if f == nil {
			continue
		}
		s, ok := f.(source)
		if !ok {
			return nil, fmt.Errorf("cannot wait for a fabric of type %T", f)
		}
		w.sources = append(w.sources, s)
		descriptors = append(descriptors, s.descriptor())
	}
	if err := w.sleeper.open(descriptors); err != nil {
		return nil, fmt.Errorf("set up waiting for datagrams: %w", err)
	}
	return w, nil
}

// Wait parks the goroutine until a fabric is readable, Wake is called or the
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
	for _, s := range w.sources {
		if s.arm() {
			return
		}
	}
	w.sleeper.sleep(timeout)
}

// Wake ends the current Wait, or else the next. Any goroutine may call it.
func (w *Waiter) Wake() {
	if w.state.Swap(waiterWoken) == waiterSleeping {
		w.sleeper.interrupt()
	}
}

// Close frees the Waiter. No Wait may run or follow; a Wake may.
func (w *Waiter) Close() error { return w.sleeper.close() }

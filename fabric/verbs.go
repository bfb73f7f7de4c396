//go:build verbs && cgo && linux

package fabric

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// VerbsBuilt says whether this build can use RDMA.
const VerbsBuilt = true

const (
	checkInterval = 100 * time.Millisecond
	// searchInterval spaces out reading sysfs for a GID or device that is gone.
	searchInterval = 500 * time.Millisecond
)

// verbs is the fabric on an unreliable-datagram queue pair. Whatever can block,
// finding a route or mending the queue pair, runs beside the caller's loop.
type verbs struct {
	options VerbsOptions
	// rings outlives any queue pair, because the caller may be reading it.
	rings    []byte
	received [MaxBatch]Datagram

	trouble    chan struct{}
	closing    chan struct{}
	closeOnce  sync.Once
	watcher    sync.WaitGroup
	lastSearch time.Time

	// mu guards the rest. Only the watcher changes queuePair, place and port, so it reads them freely.
	mu        sync.Mutex
	queuePair *queuePair // nil while the device is gone
	place     place
	// displaced says that the port no longer has the place's address or partition.
	displaced bool
	port      portState
	addr      Addr
	mtu       int
	routes    routeTable
}

// OpenVerbs opens an RDMA endpoint. It recovers by itself when its queue pair
// fails or its link comes back. It keeps its port and GID for good, but
// gets a new queue pair, and so a new address, if the old one cannot be restarted.
func OpenVerbs(o VerbsOptions) (Fabric, error) {
	if err := o.Check(); err != nil {
		return nil, err
	}
	at, lack := o.choose(hostPorts(), ipoibWith(o.IP))
	if lack != nil {
		return nil, *lack
	}
	rings, err := unix.Mmap(-1, 0, ringsSize, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON)
	if err != nil {
		return nil, fmt.Errorf("allocate RDMA buffers: %w", err)
	}
	v := &verbs{options: o, rings: rings, trouble: make(chan struct{}, 1), closing: make(chan struct{})}
	// A child process must not make the parent copy pages that the device writes to.
	if err = unix.Madvise(rings, unix.MADV_DONTFORK); err == nil {
		err = v.attach(at)
	}
	if err != nil {
		return nil, errors.Join(err, unix.Munmap(rings))
	}
	v.Receive() // posts the receive buffers
	v.watcher.Go(v.watch)
	acceptFaults(v)
	return v, nil
}

// Send implements Fabric.
func (v *verbs) Send(batch []Datagram) (datagrams, bytes int) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.queuePair == nil || !v.port.active || v.displaced {
		return 0, 0
	}
	var sent tally
	for _, d := range batch {
		if d.Addr.kind != kindVerbs || len(d.Data) == 0 || len(d.Data) > v.mtu {
			continue
		}
		switch h := v.hostOf(d.Addr); {
		case h == nil:
		case h.route != nil:
			v.queuePair.stage(h.route, d, &sent)
		default:
			h.hold(d, &sent)
		}
	}
	v.queuePair.post(&sent)
	v.reportTrouble()
	return sent.datagrams, sent.bytes
}

// Receive implements Fabric.
func (v *verbs) Receive() []Datagram {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.queuePair == nil {
		return nil
	}
	received := v.queuePair.receive(&v.received, v.place.gid.Addr.Is4() && v.place.gid.Type == roceV2, v.port.lid != 0)
	v.reportTrouble()
	return received
}

func (v *verbs) reportTrouble() {
	if v.queuePair.troubled() {
		select {
		case v.trouble <- struct{}{}:
		default:
		}
	}
}

// MTU implements Fabric.
func (v *verbs) MTU(Addr) int {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.mtu
}

// Addr implements Fabric.
func (v *verbs) Addr() Addr {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.addr
}

func (v *verbs) lack() *Lack {
	v.mu.Lock()
	defer v.mu.Unlock()
	switch at := v.place; {
	case v.queuePair == nil:
		return &Lack{"RDMA device " + at.port.Device + " is gone, or does not open", "see `rdma link` and `dmesg`; it is used again once it is back"}
	case !v.port.active:
		return &Lack{at.port.String() + " is down", "check the cable, `rdma link` and, on InfiniBand, the subnet manager"}
	case v.displaced:
		return &Lack{at.port.String() + " has lost " + at.String(), "bring that back, or restart to choose anew"}
	case at.isLimited():
		return new(at.limitedMembership())
	}
	return nil
}

func (v *verbs) arm() (descriptor int, readable bool) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.queuePair == nil {
		return -1, false
	}
	return v.queuePair.arm()
}

// Close implements Fabric. It may wait a second for a route that is being resolved.
func (v *verbs) Close() (err error) {
	v.closeOnce.Do(func() {
		close(v.closing)
		v.watcher.Wait()
		v.detach()
		err = unix.Munmap(v.rings)
	})
	return err
}

//go:build verbs && cgo && linux

package fabric

/*
#cgo LDFLAGS: -libverbs
#cgo nocallback rmw_send
#cgo nocallback rmw_receive
#cgo noescape rmw_send
#cgo noescape rmw_receive
#include <stdlib.h>
#include "queuepair.h"
*/
import "C"

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"syscall"
	"unsafe"
)

// ringsSize is the memory that a queue pair registers.
const ringsSize = C.RMW_RECEIVE_RING + C.RMW_SEND_RING

// queuePair is the Go face of queuepair.c. Its owner serialises the calls,
// except resolve, isReady and queryPort, which only must end before close.
type queuePair struct {
	c      *C.struct_rmw_queue_pair
	rings  []byte
	staged int
}

// route is an address handle: the way to one host.
type route = *C.struct_ibv_ah

// portState is what can change under an open queue pair.
type portState struct {
	active bool
	lid    uint16
	mtu    int
}

// openQueuePair opens a port. rings must lie outside Go's heap.
func openQueuePair(at place, o VerbsOptions, rings []byte) (*queuePair, portState, error) {
	port := at.port
	q := &queuePair{c: (*C.struct_rmw_queue_pair)(C.calloc(1, C.sizeof_struct_rmw_queue_pair)), rings: rings}
	device := C.CString(port.Device)
	defer C.free(unsafe.Pointer(device))
	if err := errorOf(C.rmw_open_device(q.c, device, C.uint8_t(port.Number))); err != nil {
		q.close()
		return nil, portState{}, fmt.Errorf("%w (%w)", noAccess(port.Device), err)
	}
	q.c.service_level, q.c.traffic_class = C.uint8_t(o.ServiceLevel), C.uint8_t(o.TrafficClass)
	q.setPartition(at.partition)
	state, err := q.queryPort()
	// Broadcom's library holds a lock while it looks for a host, so a dead one would hold up the routes to the living.
	if err == nil && strings.HasPrefix(port.Driver, "bnxt") {
		err = errorOf(C.rmw_open_scout(q.c))
	}
	if err == nil {
		err = errorOf(C.rmw_create(q.c, (*C.char)(unsafe.Pointer(&rings[0])), C.uint32_t(state.mtu)))
	}
	if err == nil {
		return q, state, nil
	}
	q.close()
	if limit := lockedMemoryLimit(); limit >= 0 && (errors.Is(err, syscall.ENOMEM) || errors.Is(err, syscall.EPERM)) {
		return nil, state, littleLockedMemory(limit)
	}
	return nil, state, fmt.Errorf("create a datagram queue pair on %s port %d: %w; see whether `ibv_ud_pingpong` works there", port.Device, port.Number, err)
}

func errorOf(status C.int) error {
	if status == 0 {
		return nil
	}
	return syscall.Errno(status)
}

func (q *queuePair) close() {
	C.rmw_close(q.c)
	C.free(unsafe.Pointer(q.c))
}

func (q *queuePair) number() uint32 { return uint32(q.c.qp.qp_num) }
func (q *queuePair) slotSize() int  { return int(q.c.send_slot_size) }
func (q *queuePair) troubled() bool { return bool(q.c.troubled) }
func (q *queuePair) isReady() bool  { return bool(C.rmw_is_ready(q.c)) }
func (q *queuePair) restart() error { return errorOf(C.rmw_restart(q.c)) }

// stop ends all sends. Only close may follow.
func (q *queuePair) stop() { C.rmw_stop(q.c) }

// setPartition takes effect at the next restart.
func (q *queuePair) setPartition(p Partition) { q.c.partition = C.uint16_t(p.Index) }

// enterErrorState does what a fault of the device would.
func (q *queuePair) enterErrorState() error { return errorOf(C.rmw_break(q.c)) }

func (q *queuePair) arm() (descriptor int, readable bool) {
	return int(q.c.channel.fd), bool(C.rmw_arm(q.c))
}

func (q *queuePair) queryPort() (portState, error) {
	var port C.struct_rmw_port
	err := errorOf(C.rmw_query_port(q.c, &port))
	return portState{active: bool(port.active), lid: uint16(port.lid), mtu: int(port.mtu)}, err
}

// resolve returns the route to a host, or nil. It may block for a second.
func (q *queuePair) resolve(gidIndex int, to Addr, doubtful bool) route {
	return C.rmw_resolve(q.c, C.int(gidIndex), (*C.uint8_t)(&to.host[0]), C.uint16_t(to.port), C.bool(doubtful))
}

func freeRoute(r route) { C.ibv_destroy_ah(r) }

// progress returns how many sends were posted, and how many are known to be done.
func (q *queuePair) progress() (posted, completed uint64) {
	C.rmw_reap(q.c)
	return uint64(q.c.posted), uint64(q.c.completed)
}

// tally counts what the device took.
type tally struct{ datagrams, bytes int }

// stage copies a datagram into the send ring, unless that is full.
func (q *queuePair) stage(r route, d Datagram, sent *tally) {
	if q.staged == C.RMW_POST_BATCH {
		q.post(sent)
	}
	number, slots := q.c.posted+C.uint64_t(q.staged), C.uint64_t(q.c.send_slots)
	if number-q.c.completed >= slots {
		if C.rmw_reap(q.c); number-q.c.completed >= slots {
			return
		}
	}
	copy(q.rings[C.RMW_RECEIVE_RING+int(number%slots)*q.slotSize():], d.Data)
	q.c.outgoing[q.staged] = C.struct_rmw_outgoing{route: r, queue_pair: C.uint32_t(d.Addr.index), length: C.uint32_t(len(d.Data))}
	q.staged++
}

// post hands the staged datagrams to the device.
func (q *queuePair) post(sent *tally) {
	if q.staged == 0 {
		return
	}
	for i := range int(C.rmw_send(q.c, C.int(q.staged))) {
		sent.datagrams++
		sent.bytes += int(q.c.outgoing[i].length)
	}
	q.staged = 0
}

// receive returns what has arrived. With overIPv4 the network header ends in an
// IPv4 header; otherwise it has the layout of an IPv6 one.
func (q *queuePair) receive(into *[C.RMW_BATCH]Datagram, overIPv4, hasLID bool) []Datagram {
	received := into[:C.rmw_receive(q.c)]
	for i := range received {
		done := &q.c.arrived[i]
		slot := q.rings[int(done.wr_id)*C.RMW_RECEIVE_SLOT:][:done.byte_len:done.byte_len]
		from := VerbsAddr([16]byte(slot[8:]), 0, uint32(done.src_qp))
		if overIPv4 {
			from.host = netip.AddrFrom4([4]byte(slot[32:])).As16()
		}
		if hasLID {
			from.port = uint16(done.slid)
		}
		received[i] = Datagram{Addr: from, Data: slot[C.RMW_NETWORK_HEADER:]}
	}
	return received
}

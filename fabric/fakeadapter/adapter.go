//go:build verbs && cgo && linux

package fakeadapter

// #include <stdlib.h>
// #include "adapter.h"
import "C"

import "unsafe"

// driver is the name of a kernel driver, and its rules.
type driver struct {
	name  string
	rules C.struct_fake_rules
}

var (
	mlx5  = driver{"mlx5_core", C.struct_fake_rules{max_inline: 956, fails_sends_only: true}}
	irdma = driver{"ice", C.struct_fake_rules{max_inline: 101, reset_is_fatal: true, hides_faults: true}}
	bnxt  = driver{"bnxt_en", C.struct_fake_rules{max_inline: 96, resolves_in_turn: true}}
)

type event uint32

const (
	gidChange   event = C.IBV_EVENT_GID_CHANGE
	deviceFatal event = C.IBV_EVENT_DEVICE_FATAL
	queueError  event = C.IBV_EVENT_CQ_ERR
)

// record is what the adapters have seen since reset.
type record struct {
	// violation is the first thing that a real driver would have punished.
	violation                          string
	objects, inlineSends, unreadEvents int
	// searches counts those for the dead host, of which hanging have not ended.
	searches, hanging          int
	serviceLevel, trafficClass int
}

func reset() { C.fake_reset() }

func add(device string, d driver) {
	name := C.CString(device)
	defer C.free(unsafe.Pointer(name))
	C.fake_add(name, d.rules)
}

func look() record {
	r := C.fake_look()
	return record{
		violation: C.GoString(&r.violation[0]), objects: int(r.objects), inlineSends: int(r.inline_sends), unreadEvents: int(r.unread_events),
		searches: int(r.searches), hanging: int(r.hanging), serviceLevel: int(r.service_level), trafficClass: int(r.traffic_class),
	}
}

func failQueuePair(number int) { C.fake_fail_queue_pair(C.uint32_t(number)) }
func raise(e event)            { C.fake_raise(uint32(e)) }
func hang(on bool)             { C.fake_hang(C.bool(on)) }

// Package prefetch asks the CPU for memory that is needed soon, so that the
// cache misses of a batch overlap. A hint has no other effect, and never faults.
package prefetch

import "unsafe"

// Value hints at *p, unless p is nil.
func Value[T any](p *T) {
	if p != nil {
		lines(unsafe.Pointer(p), unsafe.Sizeof(*p))
	}
}

// Bytes hints at b.
func Bytes(b []byte) {
	if len(b) > 0 {
		lines(unsafe.Pointer(&b[0]), uintptr(len(b)))
	}
}

package pmem

import "golang.org/x/sys/cpu"

// These clean every cache line of the spans and then wait. Both happen in one
// call, because between two calls a goroutine can move to another core.

//go:noescape
func flushCVAP(base *byte, spans []Span)

//go:noescape
func flushCVAC(base *byte, spans []Span)

var flushName, flush = chooseFlush()

// chooseFlush falls back to the point of coherency on CPUs before ARMv8.2, as Linux does.
func chooseFlush() (string, func(*byte, []Span)) {
	if cpu.ARM64.HasDCPOP {
		return "DC CVAP", flushCVAP
	}
	return "DC CVAC", flushCVAC
}

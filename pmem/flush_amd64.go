package pmem

// These flush every cache line of the spans and then fence. Both happen in one
// call, because between two calls a goroutine can move to another core.

//go:noescape
func flushCLWB(base *byte, spans []Span)

//go:noescape
func flushCLFLUSHOPT(base *byte, spans []Span)

//go:noescape
func flushCLFLUSH(base *byte, spans []Span)

// extendedFeatures is EBX of CPUID leaf 7, or zero. x/sys/cpu does not report the bits that matter here.
func extendedFeatures() uint32

const (
	hasCLFLUSHOPT = 1 << 23
	hasCLWB       = 1 << 24
)

var flushName, flush = chooseFlush(extendedFeatures())

func chooseFlush(features uint32) (string, func(*byte, []Span)) {
	switch {
	case features&hasCLWB != 0:
		return "CLWB", flushCLWB
	case features&hasCLFLUSHOPT != 0:
		return "CLFLUSHOPT", flushCLFLUSHOPT
	}
	return "CLFLUSH", flushCLFLUSH
}

//go:build !amd64 && !(linux && arm64)

package pmem

// Without a flush instruction DAX is refused, and Volatile needs none.
const flushName = ""

func flush(*byte, []Span) {}

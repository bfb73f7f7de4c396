//go:build race

package replica

// The race detector makes sync.Pool drop items, and so allocate.
const raceDetector = true

//go:build race

package loop

// The race detector makes sync.Pool drop items, and so allocate.
const raceDetector = true

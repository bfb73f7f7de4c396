//go:build verbs && cgo && linux && !vm

package fabric

// acceptFaults does nothing outside the test VM.
func acceptFaults(*verbs) {}

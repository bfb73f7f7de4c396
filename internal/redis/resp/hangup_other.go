//go:build !linux

package resp

// hungUp cannot tell here, so only a read finds that the client has left.
func (*socket) hungUp() bool { return false }

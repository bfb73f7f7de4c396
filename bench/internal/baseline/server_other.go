//go:build !linux

package baseline

import (
	"errors"
	"net"
)

// Serve is the bare server, which needs epoll.
func (*Exchange) Serve(*net.TCPListener, Mode) error { return errors.ErrUnsupported }

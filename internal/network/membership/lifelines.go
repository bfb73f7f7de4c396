package membership

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"syscall"
	"time"
)

// After a connection that fails or ends early, the pause doubles between these.
const minRedial, maxRedial = time.Millisecond, time.Second

// Lifelines notice at once that a peer's process has ended, which heartbeats take most of a second to show.
// A lifeline is an idle connection to the peer's gossip port: the kernel closes it with the process,
// and refuses the next. Calls must not overlap.
type Lifelines struct {
	// Changed is called, on any goroutine, when Ended has a new answer.
	Changed func()
	lines   map[runAt]*lifeline
}

type runAt struct {
	gossip  netip.AddrPort
	started int64
}

func (p Peer) runAt() runAt { return runAt{p.Gossip, p.Started} }

type lifeline struct {
	refused atomic.Bool
	stop    context.CancelFunc
}

// Keep holds a lifeline to each of these peers and to no other, until ctx ends.
func (l *Lifelines) Keep(ctx context.Context, peers []Peer) {
	for run, line := range l.lines {
		if !slices.ContainsFunc(peers, func(p Peer) bool { return p.runAt() == run }) {
			line.stop()
			delete(l.lines, run)
		}
	}
	if l.lines == nil {
		l.lines = map[runAt]*lifeline{}
	}
	for _, p := range peers {
		if l.lines[p.runAt()] == nil {
			held, stop := context.WithCancel(ctx)
			line := &lifeline{stop: stop}
			l.lines[p.runAt()] = line
			go line.hold(held, p.Gossip, l.Changed)
		}
	}
}

// Ended reports whether the peer's host says that nothing listens on its gossip port.
func (l *Lifelines) Ended(p Peer) bool {
	line := l.lines[p.runAt()]
	return line != nil && line.refused.Load()
}

func (line *lifeline) hold(ctx context.Context, addr netip.AddrPort, changed func()) {
	dialer := net.Dialer{Timeout: exchangeTimeout}
	for pause := minRedial; ; pause = min(2*pause, maxRedial) {
		conn, err := dialer.DialContext(ctx, "tcp", addr.String())
		if refused := errors.Is(err, syscall.ECONNREFUSED); line.refused.Swap(refused) != refused {
			changed()
		}
		if err == nil {
			// A live peer hangs up too, after exchangeTimeout.
			opened, stop := time.Now(), context.AfterFunc(ctx, func() { _ = conn.Close() })
			_, _ = io.Copy(io.Discard, conn)
			stop()
			if _ = conn.Close(); time.Since(opened) > 2*pause {
				pause = minRedial
			}
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return
		}
	}
}

// Package resp speaks the Redis protocol: a server in front of a
// register.Engine, and a small client.
//
// Each connection has one goroutine. It reads what has arrived, gives all whole
// commands to the engine at once, and sends their replies in one write.
// While that needs no waiting, it lends its socket to a loop, which does the same.
package resp

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/process/loan"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/internal/redis/directory"
	"github.com/rmwpaxos/rmwpaxos/internal/redis/script"
)

// Config describes a server. Only Engine is required.
type Config struct {
	Engine register.Engine
	// Borrow has one of the engine's loops serve a socket, as loan.Borrower does.
	Borrow func(*loan.Socket, loan.Client)
	// Now is the time for commands without a key, in Unix milliseconds.
	Now func() int64
	// Password is asked of clients unless it is empty. SetPasswords changes it.
	Password string
	TLS      *tls.Config
	// StrictOrder keeps a pipeline's order across keys too, at one round trip per change of key.
	StrictOrder bool
	// Cluster is --redis-cluster.
	Cluster bool
	// Survey is called before a client is told where to go, and calls Direct if there is news.
	Survey func()
	// AskOthers passes a question to the Answer of the other replicas, and returns the first answer that is not empty.
	AskOthers func(ctx context.Context, question []byte) []byte
	// MaxConnections is DefaultMaxConnections if zero.
	MaxConnections int
	Version        string
	Log            *slog.Logger
	// Admin has extra commands by upper-case name. They need the password, and wait for all commands before them.
	Admin map[string]AdminFunc
	// Observe hears of the commands that are answered. It may run on a loop, so it must not block.
	Observe func(Observation)
}

// AdminFunc answers an extra command. It gets the arguments after the name, which are valid until it returns.
// Its context ends when Shutdown gives up waiting.
type AdminFunc func(ctx context.Context, args [][]byte) (bulk []byte, err error)

// Server serves Redis clients.
type Server struct {
	config    Config
	passwords atomic.Pointer[[]digest]
	started   time.Time
	memory    pool
	scripts   script.Cache
	questions allowance
	view      atomic.Pointer[directory.View]
	masters   masterNames
	// slow admits the jobs that run off the replica's loop, and compiling those that load a script.
	slow, compiling gate

	// ticks is a coarse clock, which spares connections the real one.
	ticks      atomic.Uint64
	stallLimit time.Duration
	firstLoan  int
	// blocked counts the clients that wait for a key to change.
	blocked atomic.Int64
	closing atomic.Bool
	// stopped ends once the server has shut down or stopped waiting.
	stopped context.Context
	stop    context.CancelFunc
	serving sync.WaitGroup

	mu        sync.Mutex
	listeners []net.Listener
	conns     map[*conn]struct{}
	watching  bool
	accepted  int64
	refused   int64
	warned    time.Time
}

// NewServer returns a server that is not listening yet.
func NewServer(c Config) *Server {
	if c.MaxConnections <= 0 {
		c.MaxConnections = DefaultMaxConnections
	}
	if c.Now == nil {
		c.Now = func() int64 { return time.Now().UnixMilli() }
	}
	c.Log = cmp.Or(c.Log, slog.New(slog.DiscardHandler))
	s := &Server{
		config:     c,
		started:    time.Now(),
		stallLimit: stallLimit,
		firstLoan:  firstLoan,
		slow:       make(gate, maxSlowJobs),
		compiling:  make(gate, maxSlowJobs),
		conns:      map[*conn]struct{}{},
	}
	s.view.Store(&directory.View{})
	s.SetPasswords([]string{c.Password})
	s.stopped, s.stop = context.WithCancel(context.Background())
	return s
}

// Serve accepts clients on a plain listener, and adds TLS if that is configured.
// It closes the listener, and returns nil after Shutdown.
func (s *Server) Serve(l net.Listener) error {
	defer l.Close() //nolint:errcheck // Shutdown may have closed it already.
	s.mu.Lock()
	s.listeners = append(s.listeners, l)
	s.mu.Unlock()
	for !s.closing.Load() {
		socket, err := l.Accept()
		switch {
		case err == nil:
			s.admit(socket)
		case s.closing.Load():
		case errors.Is(err, net.ErrClosed):
			return fmt.Errorf("accepting clients: %w", err)
		default:
			// Running out of descriptors passes once clients leave.
			s.warn("cannot accept a client", "error", err)
			time.Sleep(tick)
		}
	}
	return nil
}

func (s *Server) admit(socket net.Conn) {
	if s.start(socket) {
		return
	}
	if !s.closing.Load() {
		s.warn("refusing clients: too many connections", "limit", s.config.MaxConnections)
		// A handshake just to say no would cost what the limit is there to save.
		if s.config.TLS == nil {
			_ = socket.SetWriteDeadline(time.Now().Add(tick))
			fmt.Fprint(socket, "-ERR max number of clients reached\r\n")
		}
	}
	_ = socket.Close()
}

func (s *Server) start(socket net.Conn) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closing.Load() || len(s.conns) >= s.config.MaxConnections {
		s.refused++
		return false
	}
	s.accepted++
	c := newConn(s, socket, s.accepted)
	s.conns[c] = struct{}{}
	if !s.watching {
		s.watching = true
		go s.watch()
	}
	s.serving.Go(func() {
		c.serve()
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.conns, c)
	})
	return true
}

// watch looks for stalled clients, for as long as there are any clients.
func (s *Server) watch() {
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
		case <-s.stopped.Done():
			return
		}
		now, pressed := s.ticks.Add(1), s.memory.pressed.Swap(false)
		s.mu.Lock()
		for c := range s.conns {
			c.inspect(now, pressed)
		}
		watching := len(s.conns) > 0
		s.watching = watching
		s.mu.Unlock()
		if !watching {
			return
		}
	}
}

// warn logs at most once a second, since clients decide how often it is called.
func (s *Server) warn(message string, args ...any) {
	s.mu.Lock()
	due := time.Since(s.warned) > time.Second
	if due {
		s.warned = time.Now()
	}
	s.mu.Unlock()
	if due {
		s.config.Log.Warn(message, args...)
	}
}

// Shutdown stops accepting and reading, answers the requests that have been
// read, and closes every connection. If ctx ends first it closes them at once.
func (s *Server) Shutdown(ctx context.Context) error {
	defer s.stop()
	s.mu.Lock()
	s.closing.Store(true)
	for _, l := range s.listeners {
		_ = l.Close()
	}
	for c := range s.conns {
		c.interruptRead()
	}
	s.mu.Unlock()

	done := make(chan struct{})
	go func() {
		s.serving.Wait()
		close(done)
	}()
	select {
	case <-done:
		return nil
	case <-ctx.Done():
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for c := range s.conns {
		_ = c.raw.Close()
	}
	return fmt.Errorf("closed %d connections that were still busy: %w", len(s.conns), ctx.Err())
}

// Connections counts the clients that are connected.
func (s *Server) Connections() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.conns)
}

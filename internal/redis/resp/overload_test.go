package resp

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

func TestHugeAnnouncementIsRefusedAtOnce(t *testing.T) {
	p := start(t, Config{}).connect()
	p.run("INCR k; *3; $3; SET; $1; k; $4294967296", "1", "ERR Protocol error: invalid bulk length: the limit is 2097152 bytes for a request")
	p.expectClosed()
}

func TestConnectionsBeyondTheLimitAreRefused(t *testing.T) {
	const limit = 20
	s := start(t, Config{MaxConnections: limit})
	var p *peer
	for range limit {
		p = s.connect()
		p.run("PING", "PONG")
	}
	for range 9 * limit {
		late := s.connect()
		late.expect("ERR max number of clients reached")
		late.expectClosed()
	}
	p.run("INCR k; QUIT", "1", "OK")
	eventually(t, "the place is free", func() bool { return s.Connections() < limit })
	s.connect().run("INCR k", "2")
}

func TestClientMaySendAWholePipelineBeforeItReads(t *testing.T) {
	p := start(t, Config{}).connect()
	// Both directions carry more than the sockets hold.
	must(t, p.Conn.(*net.TCPConn).SetWriteBuffer(64<<10))
	const count = 15_000
	padding := strings.Repeat("x", 1000)
	var pipeline strings.Builder
	for i := range count {
		pipeline.WriteString(encode("ECHO", fmt.Sprint(i, padding)))
	}
	p.send(pipeline.String())
	for i := range count {
		p.expect(fmt.Sprint(i, padding))
	}
	p.run("PING", "PONG")
}

func TestStalledClientsAreDroppedAndIdleOnesStay(t *testing.T) {
	t.Parallel()
	s := start(t, Config{Password: "sesame"}, func(s *Server) { s.stallLimit = time.Second })
	idle := s.connect()
	idle.run("AUTH sesame; SETRANGE big 1000000 x", "OK", "1000001")
	trickler := s.connect()
	trickler.run("AUTH sesame; *1; $1000000", "OK")
	s.connect().run("AUTH sesame"+strings.Repeat("; GET big", 200), "OK")
	stranger := s.connect()
	stranger.run("PING", "NOAUTH…")
	eventually(t, "only the idle client is left", func() bool {
		_, _ = io.WriteString(trickler, "x")
		_, _ = io.WriteString(stranger, "PING\r\n")
		return s.Connections() == 1
	})
	idle.run("INCR k", "1")
}

func TestClientsThatHogMemoryHarmNoOther(t *testing.T) {
	t.Parallel()
	s := start(t, Config{}, func(s *Server) { s.stallLimit = time.Hour })
	good := s.connect()
	good.run("SETRANGE big 1000000 x", "1000001")
	unfinished := "*1\r\n$2000000\r\n" + strings.Repeat("x", 1_100_000)
	for i := range 60 {
		if i < 10 {
			s.connect().run("GET big" + strings.Repeat("; GET big", 200))
		}
		// The server may hang up halfway.
		_, _ = io.WriteString(s.connect(), unfinished)
		good.run("INCR k", fmt.Sprint(i+1))
		if used := s.memory.used.Load(); used > sharedMemory+2*maxRequest {
			t.Fatalf("%d bytes are in use", used)
		}
	}
	eventually(t, "the hogs have made room", func() bool {
		good.send("GETEX big PX 100000000\r\n")
		return !strings.HasPrefix(good.receive(), "TRYAGAIN")
	})
}

func TestHogsAreDroppedOnceTheirMemoryIsWanted(t *testing.T) {
	t.Parallel()
	s := start(t, Config{}, func(s *Server) { s.stallLimit = time.Hour })
	hog, good := s.connect(), s.connect()
	good.run("SETRANGE big 1000000 x", "1000001")
	eventually(t, "the buffers are freed", func() bool { return s.memory.used.Load() == 0 })
	hog.send("*1\r\n$2000000\r\n" + strings.Repeat("x", 1_100_000))
	eventually(t, "the hog has its buffer", func() bool { return s.memory.used.Load() > maxRequest-ownMemory-smallInput })
	rest := sharedMemory - s.memory.used.Load()
	s.memory.used.Add(rest)
	defer s.memory.used.Add(-rest)

	good.run("GETDEL big", "TRYAGAIN not applied: overloaded…")
	good.run("INCR k; INCR k", "1", "2")
	eventually(t, "the value can be read", func() bool {
		good.send("GET big\r\n")
		return len(good.receive()) == 1000001
	})
	hog.expectClosed()
}

// blocked starts a server, and returns once a client's requests are in the engine.
func blocked(t *testing.T) (s *testServer, p *peer, release chan struct{}) {
	entered, release := make(chan struct{}, 2), make(chan struct{})
	s = start(t, Config{Engine: hook(func(requests []*register.Request, pass func(...*register.Request)) {
		entered <- struct{}{}
		<-release
		pass(requests...)
	})})
	p = s.connect()
	p.run("INCR k; PING; INCR k")
	<-entered
	return s, p, release
}

func TestShutdownFinishesRequestsInFlight(t *testing.T) {
	s, p, release := blocked(t)
	idle := s.connect()
	idle.run("PING", "PONG")
	done := make(chan error)
	go func() { done <- s.Shutdown(t.Context()) }()
	idle.expectClosed()
	p.run("INCR unread")
	select {
	case err := <-done:
		t.Fatalf("Shutdown returned %v with a request in flight", err)
	case release <- struct{}{}:
	}
	close(release)
	p.expect("1", "PONG", "2")
	p.expectClosed()
	must(t, <-done)
}

func TestShutdownGivesUpWithItsContext(t *testing.T) {
	s, p, release := blocked(t)
	defer close(release)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := s.Shutdown(ctx); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	p.expectClosed()
}

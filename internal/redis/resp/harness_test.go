package resp

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/rmwpaxos/rmwpaxos/internal/process/loan"
	"github.com/rmwpaxos/rmwpaxos/internal/process/loan/loantest"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register/registertest"
	"github.com/rmwpaxos/rmwpaxos/internal/redis/command"
)

const patience = time.Minute

// onLoop makes the servers lend every socket as early and as often as they can.
var onLoop bool

// twice runs all tests on goroutines, and then on a loop.
type twice struct{ *testing.M }

func (m twice) Run() int {
	if code := m.M.Run(); code != 0 || !loan.Possible {
		return code
	}
	fmt.Println("Again, on a loop:")
	onLoop = true
	return m.M.Run()
}

func TestMain(m *testing.M) { goleak.VerifyTestMain(twice{m}) }

type testServer struct {
	*Server
	t    testing.TB
	addr string
}

func start(t testing.TB, config Config, adjust ...func(*Server)) *testServer {
	t.Helper()
	if config.Engine == nil {
		config.Engine = registertest.New()
	}
	l, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	if onLoop && config.Borrow == nil {
		config.Borrow = loantest.Start(t, config.Engine).Borrow
	}
	s := NewServer(config)
	s.firstLoan = 0
	for _, f := range adjust {
		f(s)
	}
	served := make(chan error)
	go func() { served <- s.Serve(l) }()
	t.Cleanup(func() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(t.Context()), patience)
		defer cancel()
		must(t, s.Shutdown(ctx))
		must(t, <-served)
		if used := s.memory.used.Load(); used != 0 {
			t.Errorf("%d bytes are still charged after shutdown", used)
		}
	})
	return &testServer{s, t, l.Addr().String()}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// peer is a client that sends what it is told to.
type peer struct {
	net.Conn
	t      testing.TB
	reader *bufio.Reader
}

func (s *testServer) connect() *peer {
	s.t.Helper()
	socket, err := net.Dial("tcp", s.addr)
	must(s.t, err)
	s.t.Cleanup(func() { _ = socket.Close() })
	must(s.t, socket.SetDeadline(time.Now().Add(patience)))
	return &peer{socket, s.t, bufio.NewReader(socket)}
}

func encode(args ...string) string {
	var w command.Writer
	w.Array(len(args))
	for _, arg := range args {
		w.Text(arg)
	}
	return string(w.Buf)
}

func (p *peer) send(raw string) {
	p.t.Helper()
	_, err := io.WriteString(p, raw)
	must(p.t, err)
}

func show(r Reply) string {
	switch r.Kind {
	case Null:
		return "nil"
	case Integer:
		return fmt.Sprint(r.Int)
	case Array:
		var parts []string
		for _, e := range r.Elements {
			parts = append(parts, show(e))
		}
		return "[" + strings.Join(parts, " ") + "]"
	}
	return string(r.Bytes)
}

func (p *peer) receive() string {
	p.t.Helper()
	reply, err := readReply(p.reader, 0)
	must(p.t, err)
	return show(reply)
}

// expect reads replies. One that is wanted with "…" at its end need only start that way.
func (p *peer) expect(replies ...string) {
	p.t.Helper()
	for i, want := range replies {
		got := p.receive()
		if prefix, open := strings.CutSuffix(want, "…"); got != want && (!open || !strings.HasPrefix(got, prefix)) {
			p.t.Fatalf("reply %d is %.200q, want %.200q", i, got, want)
		}
	}
}

// run pipelines inline commands, given with semicolons between them.
func (p *peer) run(commands string, replies ...string) {
	p.t.Helper()
	p.send(strings.ReplaceAll(commands, "; ", "\r\n") + "\r\n")
	p.expect(replies...)
}

func (p *peer) expectClosed() {
	p.t.Helper()
	rest, err := io.ReadAll(p.reader)
	if timeout, ok := err.(net.Error); len(rest) > 0 || ok && timeout.Timeout() { //nolint:errorlint // The error comes straight from the socket.
		p.t.Fatalf("got %.100q and %v, want the connection closed", rest, err)
	}
}

// hooked lets a test stand between the server and its engine.
type hooked struct {
	*registertest.Engine
	do func(requests []*register.Request, pass func(...*register.Request))
}

func hook(do func(requests []*register.Request, pass func(...*register.Request))) hooked {
	return hooked{registertest.New(), do}
}

func (h hooked) Do(ctx context.Context, requests []*register.Request) {
	h.do(requests, func(rs ...*register.Request) { h.Engine.Do(ctx, rs) })
}

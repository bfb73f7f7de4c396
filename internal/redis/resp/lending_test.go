package resp

import (
	"fmt"
	"net"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"weak"

	"github.com/rmwpaxos/rmwpaxos/internal/process/loan"
	"github.com/rmwpaxos/rmwpaxos/internal/process/loan/loantest"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register/registertest"
)

// lender is a server that lends its sockets as a replica's does, and counts the loans.
type lender struct {
	*testServer
	begun, ended atomic.Int64
}

// startLender calls around in place of each turn.
func startLender(t *testing.T, around func(c *conn) (loan.Need, []*register.Request)) *lender {
	if !onLoop {
		t.Skip("this is for the run on a loop")
	}
	l, engine := &lender{}, registertest.New()
	loop := loantest.Start(t, engine)
	l.testServer = start(t, Config{Engine: engine, Borrow: func(s *loan.Socket, c loan.Client) {
		l.begun.Add(1)
		loop.Borrow(s, turns{c.(*conn), around})
		l.ended.Add(1)
	}}, func(s *Server) { s.firstLoan = firstLoan })
	return l
}

type turns struct {
	conn   *conn
	around func(c *conn) (loan.Need, []*register.Request)
}

func (t turns) Turn() (loan.Need, []*register.Request) { return t.around(t.conn) }

// lent returns a client whose socket a loop has.
func (l *lender) lent() *peer {
	p, before := l.connect(), l.begun.Load()
	for range firstLoan {
		p.run("GET absent", "nil")
	}
	eventually(l.t, "the socket is lent", func() bool { return l.begun.Load() > before })
	return p
}

func TestCommonCommandsStayOnTheLoop(t *testing.T) {
	l := startLender(t, (*conn).Turn)
	const source = "return redis.call('incr',KEYS[1])"
	loader := l.connect()
	loader.send(encode("SCRIPT", "LOAD", source))
	sha := loader.receive()

	p := l.lent()
	p.run("INCR k; PING; ECHO x; SELECT 0; GET; DEL absent", "1", "PONG", "x", "OK", "ERR…", "0")
	p.run("MULTI; INCR k; PING; EXEC; INCR k; MULTI; DISCARD; UNWATCH", "OK", "QUEUED", "QUEUED", "[2 PONG]", "3", "OK", "OK", "OK")
	p.run("RMW.ONCE id INCR k; RMW.ONCE id INCR k; RMW.LOCK l me 100000; RMW.UNLOCK l me", "4", "4", "…", "1")
	p.run(strings.Repeat("PING; ", 2*maxWindow)+"GET k", append(strings.Fields(strings.Repeat("PONG ", 2*maxWindow)), "4")...)
	if l.ended.Load() > 0 {
		t.Fatal("the loan has ended")
	}
	// A script that the scheduler holds up leaves the loop, so these get several tries.
	eventually(t, "scripts stay on the loop", func() bool {
		p, before := l.lent(), l.ended.Load()
		p.send(encode("DEL", "k") + encode("EVALSHA", sha, "1", "k") + encode("EVAL", source, "1", "k"))
		p.expect("1", "1", "2")
		return l.ended.Load() == before
	})
}

func TestCommandsThatMayWaitLeaveTheLoopAndKeepTheirPlace(t *testing.T) {
	l := startLender(t, (*conn).Turn)
	for i, c := range [][2]string{
		{"BLPOP q 0.001", "nil"}, {"RMW.LOCK l me 1 WAIT 1", "…"}, {"DBSIZE", "…"}, {"MGET a b", "[nil nil]"}, {"WATCH a", "OK"}, {"NOSUCH", "ERR…"},
		{`EVAL "return 7" 1 a`, "7"}, {`EVAL "return 7" 0`, "7"}, {"EVALSHA " + strings.Repeat("0", 40) + " 1 a", "NOSCRIPT…"},
		{"ECHO " + strings.Repeat("x", smallReply), "x…"},
	} {
		l.lent().run(fmt.Sprintf("INCR k; %s; INCR k", c[0]), fmt.Sprint(2*i+1), c[1], fmt.Sprint(2*i+2))
		if l.ended.Load() <= int64(i) {
			t.Fatalf("%.40s ran on the loop", c[0])
		}
	}
}

func TestAClientThatKeepsLeavingTheLoopIsSeldomLent(t *testing.T) {
	l := startLender(t, (*conn).Turn)
	p := l.connect()
	for range 200 {
		p.run("MGET a b", "[nil nil]")
	}
	if loans := l.begun.Load(); loans == 0 || loans > 7 {
		t.Errorf("%d loans for 200 commands", loans)
	}
}

func TestATurnIsShortWhateverHasArrived(t *testing.T) {
	const pong, count = "+PONG\r\n", 50_000
	l := startLender(t, func(c *conn) (loan.Need, []*register.Request) {
		before := len(c.out)
		need, requests := c.Turn()
		if answered := (len(c.out) - before) / len(pong); answered > maxWindow+1 {
			t.Errorf("a turn answered %d commands", answered)
		}
		return need, requests
	})
	p := l.lent()
	p.send(strings.Repeat("PING\r\n", count))
	for range count {
		p.expect("PONG")
	}
}

func TestALoopThatHangsLeavesNewConnectionsAlone(t *testing.T) {
	entered, release := make(chan struct{}, 1), make(chan struct{})
	defer close(release)
	l := startLender(t, func(*conn) (loan.Need, []*register.Request) {
		entered <- struct{}{}
		<-release
		return loan.Goroutine, nil
	})
	l.lent()
	<-entered
	p := l.connect()
	for range 2 * shortLoan {
		p.run("PING", "PONG")
	}
}

func TestALentClientMayCloseItsSendingHalf(t *testing.T) {
	p := startLender(t, (*conn).Turn).lent()
	p.send("INCR k\r\nINCR k\r\nINCR")
	must(t, p.Conn.(*net.TCPConn).CloseWrite())
	p.expect("1", "2")
	p.expectClosed()
}

func TestAnIdleLentClientKeepsNoWindowThatItHasGivenUp(t *testing.T) {
	var first atomic.Value
	p := startLender(t, func(c *conn) (loan.Need, []*register.Request) {
		// Others have taken half of the memory, so an idle connection frees its buffers.
		c.server.memory.used.Add(sharedMemory / 2)
		defer c.server.memory.used.Add(-sharedMemory / 2)
		need, requests := c.Turn()
		if need == loan.Outcomes {
			first.Store(weak.Make(requests[0]))
		}
		return need, requests
	}).lent()
	const count = 32
	p.run(strings.Repeat("GET k; ", count)+"PING", append(strings.Fields(strings.Repeat("nil ", count)), "PONG")...)
	eventually(t, "its requests are freed", func() bool {
		runtime.GC()
		return first.Load().(weak.Pointer[register.Request]).Value() == nil
	})
}

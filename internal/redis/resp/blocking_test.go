package resp

import (
	"context"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/datatype/note"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register/registertest"
)

type waitingServer struct {
	*testServer
	engine *registertest.Engine
}

func startWaiting(t *testing.T) waitingServer {
	engine := registertest.New()
	return waitingServer{start(t, Config{Engine: engine}), engine}
}

// block sends a command on a new connection, and returns once it waits.
func (s waitingServer) block(command string) *peer {
	s.t.Helper()
	before, p := s.blocked.Load(), s.connect()
	p.run(command)
	eventually(s.t, "it waits", func() bool { return s.blocked.Load() > before })
	return p
}

func (s waitingServer) awaitQueue(places int) {
	s.t.Helper()
	var queue []byte
	look := register.OpFunc(func(v register.Value, _ register.Env) (register.Value, bool) {
		queue, _ = note.Find(v, note.Queue)
		return v, false
	})
	eventually(s.t, fmt.Sprint(places, " wait for the lock"), func() bool {
		s.engine.Do(context.Background(), []*register.Request{{Key: []byte("l"), Op: look}})
		return len(queue) == 14*places
	})
}

func (p *peer) token(key string) string {
	p.t.Helper()
	p.run("RMW.WAIT " + key + " 0 60000")
	return strings.Fields(p.receive())[0][1:]
}

func TestWaitAnswersOnceTheStateIsAnother(t *testing.T) {
	s := startWaiting(t)
	p := s.connect()
	absent := p.token("k")
	p.run("RMW.WAIT k 0 0; RMW.WAIT k "+absent+" 0; RMW.WAIT k "+absent+" 5", "["+absent+" nil]", "nil", "nil")

	waiter := s.block("RMW.WAIT k " + absent + " 9223372036854775807")
	p.run("SET other x; SET k v", "OK", "OK")
	present := p.token("k")
	waiter.expect("[" + present + " v]")
	p.run("RMW.WAIT k "+absent+" 60000", "["+present+" v]")

	p.run("PEXPIRE k 20", "1")
	for token := present; token != absent; {
		p.run("RMW.WAIT k " + token + " 60000")
		token = strings.Fields(p.receive())[0][1:]
	}
	for write, value := range map[string]string{"SADD k m": "[m]", "HSET k f v": "[f v]", "RPUSH k e": "[e]", "ZADD k 2 m": "[m 2]"} {
		p.run("DEL k; "+write, "…", "1")
		p.run("RMW.WAIT k 0 0", "["+p.token("k")+" "+value+"]")
	}
}

func TestWaitsRefuseBadArguments(t *testing.T) {
	start(t, Config{}).connect().run(
		"RMW.WAIT k -1 5; RMW.WAIT k x 5; RMW.WAIT k 0 -1; RMW.WAIT k 0 1.5; RMW.WAIT "+strings.Repeat("k", 257)+" 0 5; "+
			"RMW.LOCK l o 5 WAIT; RMW.LOCK l o 5 STAY 5; RMW.LOCK l o 5 WAIT -1; RMW.LOCK l o 0 WAIT 5; SET l v; RMW.LOCK l o 5 WAIT 60000; "+
			"BLPOP a b 0; RMW.ONCE id BLPOP a 0; MULTI; RMW.WAIT k 0 0",
		"ERR the token…", "ERR the token…", "ERR timeout is negative", "ERR timeout is not…", "ERR key too large…",
		"ERR wrong number…", "ERR syntax error", "ERR timeout is negative", "ERR invalid expire…", "OK", "WRONGTYPE…",
		"CROSSSLOT…", "ERR RMW.ONCE takes no…", "OK", "ERR Command not allowed…")
}

func TestALockGoesToItsWaitersInTurn(t *testing.T) {
	s := startWaiting(t)
	p := s.connect()
	p.run("RMW.LOCK l holder 600000 WAIT 0; RMW.LOCK l brief 600000 WAIT 5", "…", "nil")
	s.awaitQueue(0)
	var line []*peer
	for i := range 4 {
		line = append(line, s.block(fmt.Sprintf("RMW.LOCK l w%d 600000 WAIT 600000", i)))
		s.awaitQueue(i + 1)
	}
	must(t, line[1].Close())
	s.awaitQueue(3)
	p.run("RMW.UNLOCK l holder; RMW.LOCK l late 600000 WAIT 0", "1", "nil")
	for _, i := range []int{0, 2, 3} {
		p.run("GET l", "…")
		token := line[i].receive()
		p.run(fmt.Sprintf("GET l; RMW.UNLOCK l w%d", i), fmt.Sprintf("lock:%s:w%d", token, i), "1")
	}
	s.awaitQueue(0)
}

func TestAPollerHasItsTurnAmongWaiters(t *testing.T) {
	engine, now := registertest.New(), time.Now()
	engine.Now = func() time.Time { return now }
	s := waitingServer{start(t, Config{Engine: engine}), engine}
	p := s.connect()
	p.run("RMW.LOCK l holder 600000; RMW.LOCK l alone 600000", "…", "nil")
	s.awaitQueue(0)
	before := s.block("RMW.LOCK l before 600000 WAIT 600000")
	p.run("RMW.LOCK l poll1 600000; RMW.LOCK l poll2 600000", "nil", "nil")
	after := s.block("RMW.LOCK l after 600000 WAIT 600000")
	p.run("RMW.UNLOCK l holder; RMW.LOCK l poll3 600000", "1", "nil")
	before.receive()
	s.awaitQueue(2)
	p.run("RMW.UNLOCK l before; RMW.LOCK l poll4 600000; RMW.LOCK l poll5 600000; RMW.UNLOCK l poll4", "1", "…", "nil", "1")
	p.run("GET l", "lock:"+after.receive()+":after")
}

func TestAWaiterWhosePlaceHasRunOutQueuesAgain(t *testing.T) {
	var ahead atomic.Int64
	engine := registertest.New()
	engine.Now = func() time.Time { return time.Now().Add(time.Duration(ahead.Load())) }
	s := waitingServer{start(t, Config{Engine: engine}), engine}
	p := s.connect()
	p.run("RMW.LOCK l holder 600000", "…")
	waiter := s.block("RMW.LOCK l w 600000 WAIT 600000")
	ahead.Store(int64(time.Minute))
	p.run("RMW.UNLOCK l holder", "1")
	p.run("GET l", "lock:"+waiter.receive()+":w")
}

func TestAPopOfAClientThatHasLeftTakesNothing(t *testing.T) {
	s := startWaiting(t)
	must(t, s.block("BLPOP q 0").Close())
	eventually(t, "its wait has ended", func() bool { return s.blocked.Load() == 0 })
	s.connect().run("RPUSH q a; LLEN q", "1", "1")
}

func TestCommandsBehindAWaitRunAfterIt(t *testing.T) {
	s := startWaiting(t)
	waiter := s.block("SET before 1; BRPOP q 0; LLEN q")
	waiter.expect("OK")
	const more = 20_000
	waiter.send(strings.Repeat(encode("INCR", "n"), more))
	s.connect().run("GET n; RPUSH q a b", "nil", "2")
	waiter.expect("[q b]", "1")
	for i := range more {
		waiter.expect(fmt.Sprint(i + 1))
	}
}

func TestShutdownSendsWaitersElsewhere(t *testing.T) {
	s := startWaiting(t)
	s.connect().run("RMW.LOCK l holder 600000", "…")
	waiters := []*peer{s.block("BZPOPMIN z 0"), s.block("RMW.LOCK l w 600000 WAIT 600000")}
	must(t, s.Shutdown(t.Context()))
	for _, p := range waiters {
		p.expect("TRYAGAIN…")
		p.expectClosed()
	}
}

func TestWatchNoticesALifeOfAnAbsentKey(t *testing.T) {
	for _, voter := range []bool{true, false} {
		engine := registertest.New()
		engine.NoVote = !voter
		s := start(t, Config{Engine: engine})
		p, second, other := s.connect(), s.connect(), s.connect()
		p.run("WATCH k", "OK")
		other.run("SET k v; DEL k", "OK", "1")
		p.run("WATCH k; MULTI; SET k mine; EXEC; WATCH k", "OK", "OK", "QUEUED", "nil", "OK")
		second.run("WATCH k", "OK")
		other.run("SET j v; DEL j; DEL k; EXISTS k; DBSIZE", "OK", "1", "0", "0", "0")
		p.run("MULTI; SET k mine; EXEC", "OK", "QUEUED", "[OK]")
		must(t, second.Close())
		eventually(t, "no witness is left", func() bool { return engine.Waiting() == 0 })
	}
}

func TestAWaitIsNoLatency(t *testing.T) {
	took := make(chan time.Duration, 1)
	p := start(t, Config{Observe: func(o Observation) { took <- o.Took }}).connect()
	p.run("BLPOP q 1", "nil")
	if d := <-took; d >= time.Second {
		t.Errorf("a wait of 1 s counts as %v", d)
	}
}

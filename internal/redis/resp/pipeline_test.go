package resp

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/internal/redis/command"
)

// recorder notes the keys of each call of the engine, in upper case where they are only read.
type recorder struct {
	mu    sync.Mutex
	calls []string
}

func (rec *recorder) engine() register.Engine {
	return hook(func(requests []*register.Request, pass func(...*register.Request)) {
		var keys string
		for _, r := range requests {
			if r.Mode == register.Read {
				keys += strings.ToUpper(string(r.Key))
			} else {
				keys += string(r.Key)
			}
		}
		rec.mu.Lock()
		rec.calls = append(rec.calls, keys)
		rec.mu.Unlock()
		pass(requests...)
	})
}

func TestPipelinesReachTheEngineInFewCalls(t *testing.T) {
	for strict, want := range map[bool]string{false: "aabA c ab", true: "aa b A c a b"} {
		var rec recorder
		p := start(t, Config{Engine: rec.engine(), StrictOrder: strict}).connect()
		p.run("INCR a; incr a; SET b x; GET a; PING; INCR c; DEL a b", "1", "2", "OK", "2", "PONG", "1", "2")
		rec.mu.Lock()
		if got := strings.Join(rec.calls, " "); got != want {
			t.Errorf("strict %v: the engine got %q, want %q", strict, got, want)
		}
		rec.mu.Unlock()
	}
}

func TestRefusalsKeepTheirPlaceInAPipeline(t *testing.T) {
	p := start(t, Config{}).connect()
	long := strings.Repeat("k", 257)
	p.run("INCR a; NOSUCH x; INCR a; GET; GET "+long+"; DEL a "+long+"; MSET a 1 b 2; INCR a",
		"1", "ERR unknown command 'NOSUCH', with args beginning with: 'x' ", "2",
		"ERR wrong number of arguments for 'get' command", "ERR key too large: 257 bytes, and the limit is 256",
		"ERR key too large…", "CROSSSLOT…", "3")
	p.send(encode("x\r\n+OK", "\n") + encode("PING"))
	p.expect("ERR unknown command 'x  +OK', with args beginning with: ' ' ", "PONG")
}

// otherKeysFirst serves keys in the opposite order, which an engine is free to do.
func otherKeysFirst(requests []*register.Request, pass func(...*register.Request)) {
	requests = slices.Clone(requests)
	slices.SortStableFunc(requests, func(a, b *register.Request) int { return slices.Compare(b.Key, a.Key) })
	pass(requests...)
}

func TestLargeRepliesWaitTheirTurnAndKeepTheOrder(t *testing.T) {
	var s *testServer
	s = start(t, Config{Engine: hook(func(requests []*register.Request, pass func(...*register.Request)) {
		otherKeysFirst(requests, pass)
		if used := s.memory.used.Load(); used > 2*maxWindowMemory {
			t.Errorf("one connection holds %d bytes", used)
		}
	})})
	p := s.connect()
	const size = 900_000
	p.run(fmt.Sprintf("SETRANGE a %d x; SETRANGE b %[1]d x", size-1), fmt.Sprint(size), fmt.Sprint(size))
	p.send(strings.Repeat("GET a\r\nSETRANGE a 0 ''\r\nGETEX a PX 100000000\r\nAPPEND b y\r\nSTRLEN b\r\n", 20))
	for i := 1; i <= 20; i++ {
		p.expect("\x00…", fmt.Sprint(size), "\x00…", fmt.Sprint(size+i), fmt.Sprint(size+i))
	}
}

func failing(failures map[string]error) register.Engine {
	return hook(func(requests []*register.Request, pass func(...*register.Request)) {
		for _, r := range requests {
			if err := failures[string(r.Key)]; err != nil && (r.Mode != register.Read || string(r.Key) == "down") {
				// A proposer runs the operation before it learns that it cannot store the result.
				r.Op.Apply(register.Value{}, register.Env{})
				r.Err, r.Wrote = err, false
			} else {
				pass(r)
			}
		}
	})
}

func TestTryAgainNeverCoversAWrite(t *testing.T) {
	p := start(t, Config{Engine: failing(map[string]error{
		"down": fmt.Errorf("%w: no quorum", register.ErrUnavailable),
		"lost": register.ErrUncertain,
		"both": errors.Join(register.ErrUnavailable, register.ErrUncertain),
		"full": register.ErrFull,
	})}).connect()
	p.run("PING; INCR down; INCR lost; INCR both; INCR full; INCR a",
		"PONG", "TRYAGAIN not applied: no quorum", "UNCERTAIN…", "UNCERTAIN…", "OOM no free slot…", "1")
	p.run("DEL absent down; MGET a down; EXISTS a down", "TRYAGAIN…", "TRYAGAIN…", "TRYAGAIN…")
	p.run("DEL down a; EXISTS a; DEL down lost", "UNCERTAIN…", "0", "UNCERTAIN…")
	p.run("MULTI; INCR lost; EXEC; MULTI; INCR down; EXEC", "OK", "QUEUED", "UNCERTAIN…", "OK", "QUEUED", "TRYAGAIN…")
	p.run("PING; WATCH down; MULTI; INCR a; EXEC; EXISTS a", "PONG", "TRYAGAIN…", "OK", "QUEUED", "nil", "0")
}

func TestGoRedisResendsAPipelineOnlyIfNoneOfItWasApplied(t *testing.T) {
	s := start(t, Config{Engine: failing(map[string]error{"down": register.ErrUnavailable})})
	client := redis.NewClient(&redis.Options{Addr: s.addr, ReadTimeout: patience})
	defer func() { must(t, client.Close()) }()
	for key, between := range map[string][]any{"together": {"GET", "other"}, "apart": {"PING"}} {
		pipeline := client.Pipeline()
		first := pipeline.Incr(t.Context(), "down")
		pipeline.Do(t.Context(), between...)
		last := pipeline.Incr(t.Context(), key)
		_, _ = pipeline.Exec(t.Context())
		stored, _ := client.Get(t.Context(), key).Int64()
		if first.Err() == nil || stored > 1 || stored != last.Val() {
			t.Errorf("%s: %v and %v left the counter at %d", key, first, last, stored)
		}
	}
}

func TestFlushAllThatFailsHalfwayIsUncertain(t *testing.T) {
	deleted := 0
	p := start(t, Config{Engine: hook(func(requests []*register.Request, pass func(...*register.Request)) {
		for _, r := range requests {
			if r.Op.(*request).name != "del" {
				pass(r)
			} else if deleted++; deleted <= maxWindow {
				pass(r)
			} else {
				r.Err, r.Wrote = register.ErrUnavailable, false
			}
		}
	})}).connect()
	for i := range maxWindow + 5 {
		p.run(fmt.Sprintf("SET k%d v", i), "OK")
	}
	p.run("DBSIZE; FLUSHALL; DBSIZE; FLUSHALL", fmt.Sprint(maxWindow+5), "UNCERTAIN…", "5", "TRYAGAIN…")
}

func TestScanReturnsEachLiveKeyOnce(t *testing.T) {
	p := start(t, Config{}).connect()
	var want []string
	for i := range 40 {
		p.run(fmt.Sprintf("SET k%d v; SET other%[1]d v; SET kgone%[1]d v PXAT 1", i), "OK", "OK", "OK")
		want = append(want, fmt.Sprint("k", i))
	}
	var got []string
	for cursor := "0"; ; {
		p.send("SCAN " + cursor + " MATCH k* COUNT 7 TYPE STRING\r\n")
		words := strings.Fields(strings.NewReplacer("[", "", "]", "").Replace(p.receive()))
		if cursor, got = words[0], append(got, words[1:]...); cursor == "0" {
			break
		}
	}
	slices.Sort(got)
	if slices.Sort(want); !slices.Equal(got, want) {
		t.Errorf("scanned %v, want %v", got, want)
	}
	p.run("KEYS k3[9x]; SCAN 0 COUNT 500 TYPE set; FLUSHALL; KEYS *", "[k39]", "[0 []]", "OK", "[]")
}

func TestTransactions(t *testing.T) {
	s := start(t, Config{})
	p, other := s.connect(), s.connect()
	p.run("MULTI; SET a x; INCR a; APPEND a y; PING; EXEC",
		"OK", "QUEUED", "QUEUED", "QUEUED", "QUEUED", "[OK ERR value is not an integer or out of range 2 PONG]")
	p.run("MULTI; DEL a; SET b 1; EXEC; MGET a b", "OK", "QUEUED", "QUEUED", "CROSSSLOT…", "[xy nil]")
	p.run("MULTI; DEL a; DEL a b; EXEC; GET a", "OK", "QUEUED", "CROSSSLOT…", "EXECABORT…", "xy")
	p.run("MULTI; DEL a; FLUSHALL; EXEC; GET a", "OK", "QUEUED", "ERR Command not allowed…", "EXECABORT…", "xy")
	p.run("MULTI; DEL a; SETRANGE a 2000000 x; EXEC; GET a", "OK", "QUEUED", "QUEUED", "ERR value too large…", "xy")
	p.run("WATCH a b; MULTI; DEL a; EXEC", "CROSSSLOT…", "OK", "QUEUED", "CROSSSLOT…")
	p.run("WATCH b; MULTI; DEL a; EXEC", "OK", "OK", "QUEUED", "CROSSSLOT…")

	p.run("WATCH a", "OK")
	other.run("SET a xy", "OK")
	p.run("WATCH a; MULTI; DEL a; EXEC", "OK", "OK", "QUEUED", "nil")
	p.run("WATCH a; MULTI; DEL a; EXEC", "OK", "OK", "QUEUED", "[1]")

	p.run("MULTI", "OK")
	for range command.MaxQueued {
		p.run("INCR a", "QUEUED")
	}
	p.run("INCR a; EXEC; EXISTS a", "ERR transaction too large…", "EXECABORT…", "0")
}

func TestEveryCommandOfTheTableRuns(t *testing.T) {
	for _, spec := range command.All() {
		if !spec.Pure() && handlers[spec.Name] == nil {
			t.Errorf("%s has no handler", spec.Name)
		}
	}
	for name := range handlers {
		if command.Lookup([]byte(name)) == nil {
			t.Errorf("%s is not in the table", name)
		}
	}
}

func TestObserveHearsTableNamesAndEngineErrors(t *testing.T) {
	heard := make(chan string, 10)
	p := start(t, Config{
		Engine:  failing(map[string]error{"full": register.ErrFull}),
		Observe: func(o Observation) { heard <- fmt.Sprint(o.Count, " ", o.Command, " ", o.Err != nil) },
	}).connect()
	p.run("InCr a; INCR a; GET a; INCR full; INCR a; secret; DEL a b; GET", "1", "2", "2", "OOM…", "3", "ERR…", "1", "ERR…")
	for _, want := range []string{"2 incr false", "1 get false", "1 incr true", "1 incr false", "1 unknown false", "1 del false", "1 get false"} {
		if got := <-heard; got != want {
			t.Errorf("heard %q, want %q", got, want)
		}
	}
}

package load

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"net"
	"strings"
	"sync"
	"testing"
	"time"
)

// store is a system whose nth operation a test can spoil.
type store struct {
	mu     sync.Mutex
	counts map[int]int64
	served int
	spoil  func(s *store, op *Op)
	stop   func()
}

const (
	spoiled   = 50
	servedAll = 200
)

func (s *store) open(int, *Keyspace) (Client, error) { return s, nil }

func (s *store) Close() error { return nil }

func (s *store) Do(ops []Op) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for i := range ops {
		op := &ops[i]
		if op.Write {
			s.counts[op.Key]++
		}
		op.Value = s.counts[op.Key]
		if s.served++; s.served == spoiled && s.spoil != nil {
			s.spoil(s, op)
		}
		if s.served == servedAll {
			s.stop()
		}
	}
	return nil
}

// exercise fills, runs and checks.
func exercise(t *testing.T, w Workload, spoil func(*store, *Op)) (*Result, error) {
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	s, keys := &store{counts: map[int]int64{}, spoil: spoil, stop: stop}, Counters(3)
	if err := keys.Fill(ctx, s.open); err != nil {
		t.Fatal(err)
	}
	g, err := Open(w, keys, s.open)
	if err != nil {
		t.Fatal(err)
	}
	result, err := g.Run(ctx, time.Hour)
	if err = errors.Join(err, g.Close()); err != nil {
		return result, err
	}
	return result, keys.Check(t.Context(), s.open)
}

func TestChecks(t *testing.T) {
	for name, c := range map[string]struct {
		writes float64
		spoil  func(*store, *Op)
		wrong  bool
	}{
		"a sound store":                 {0.5, nil, false},
		"an uncertain write applies":    {1, func(_ *store, op *Op) { op.Outcome = Uncertain }, false},
		"an uncertain write is dropped": {1, func(s *store, op *Op) { op.Outcome = Uncertain; s.counts[op.Key]-- }, false},
		"a refused write is dropped":    {1, func(s *store, op *Op) { op.Outcome = Refused; s.counts[op.Key]-- }, false},
		"a refused write applies":       {1, func(_ *store, op *Op) { op.Outcome = Refused }, true},
		"a write applies twice":         {1, func(s *store, op *Op) { s.counts[op.Key]++ }, true},
		"a write is lost":               {1, func(s *store, op *Op) { s.counts[op.Key]-- }, true},
		"a write tells the wrong sum":   {1, func(_ *store, op *Op) { op.Value++ }, true},
		"a read is stale":               {0, func(_ *store, op *Op) { op.Value-- }, true},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := exercise(t, Workload{Clients: 4, Pipeline: 2, Writes: c.writes}, c.spoil)
			if c.wrong && !errors.Is(err, ErrWrong) || !c.wrong && err != nil {
				t.Errorf("got %v", err)
			}
		})
	}
}

func TestFailuresAreNoThroughput(t *testing.T) {
	var served *store
	r, err := exercise(t, Workload{Clients: 2, Writes: 1}, func(s *store, op *Op) { served, op.Outcome = s, Uncertain })
	if err != nil {
		t.Fatal(err)
	}
	const fillAndCheck = 6
	if want := int64(served.served - fillAndCheck - 1); r.Failed != 1 || r.Reads != 0 || r.Writes != want {
		t.Errorf("%d failed, %d reads and %d writes; want 1, 0 and %d", r.Failed, r.Reads, r.Writes, want)
	}
}

// stalling sleeps in its first operation.
type stalling struct{ time.Duration }

func (*stalling) Close() error { return nil }

func (s *stalling) Do([]Op) error {
	time.Sleep(s.Duration)
	s.Duration = 0
	return nil
}

// A slow machine can only lengthen the waits, so these bounds hold on any.
func TestAFixedRateCountsWhatAStallHeldUp(t *testing.T) {
	const due = 100
	for _, stall := range []time.Duration{80 * time.Millisecond, 150 * time.Millisecond} {
		g, err := Open(Workload{Clients: 1, Rate: 1000}, Counters(1), func(int, *Keyspace) (Client, error) { return &stalling{stall}, nil })
		if err != nil {
			t.Fatal(err)
		}
		r, err := g.Run(t.Context(), due*time.Millisecond)
		if err := errors.Join(err, g.Close()); err != nil {
			t.Fatal(err)
		}
		if r.Reads+r.Unsent != due || r.Latency.counts.TotalCount() != due {
			t.Errorf("stall of %s: %d sent, %d unsent and %d timed, of %d", stall, r.Reads, r.Unsent, r.Latency.counts.TotalCount(), due)
		}
		if median := r.Latency.Percentile(50); median < 25*time.Millisecond {
			t.Errorf("stall of %s: the median is %s, which hides it", stall, median)
		}
	}
}

func TestResultSumsUpSamples(t *testing.T) {
	r := newResult(time.Second)
	r.record([]sample{
		{at: time.Millisecond, latency: time.Microsecond, reads: 900, writes: 90},
		{at: 2 * time.Second, latency: time.Millisecond, waited: time.Second, writes: 9},
		{at: 2 * time.Second, latency: time.Hour, failed: 1},
	})
	for p, want := range map[float64]time.Duration{50: time.Microsecond, 99: time.Microsecond, 99.9: time.Millisecond, 100: longestLatency} {
		if got := r.Latency.Percentile(p); (got - want).Abs() > want/500 {
			t.Errorf("p%g is %s, want %s", p, got, want)
		}
	}
	if r.Reads != 900 || r.Writes != 99 || r.Failed != 1 || r.Pause != time.Second || len(r.Timeline) != 3 || r.Timeline[1].Percentile(100) != 0 {
		t.Errorf("got %+v", r)
	}
}

func TestParetoSendsFourFifthsToAFifth(t *testing.T) {
	const draws, keys = 100_000, 1000
	w, random := Workload{Keys: keys, Pareto: true, Writes: 0.05}, rand.New(rand.NewPCG(1, 2))
	var hot, writes float64
	for range draws {
		op := w.draw(random, 0)
		if op.Key < 0 || op.Key >= keys {
			t.Fatalf("drew key %d", op.Key)
		}
		if op.Key < keys/5 {
			hot++
		}
		if op.Write {
			writes++
		}
	}
	if math.Abs(hot/draws-0.8) > 0.01 || math.Abs(writes/draws-0.05) > 0.005 {
		t.Errorf("%.3f hot and %.3f writes", hot/draws, writes/draws)
	}
}

// canned is a server that gives the same replies to every request.
type canned struct {
	net.Conn
	replies string
	unread  strings.Reader
	request bytes.Buffer
}

func (c *canned) Write(b []byte) (int, error) {
	c.request.Reset()
	c.unread.Reset(c.replies)
	return c.request.Write(b)
}

func (c *canned) Read(b []byte) (int, error) { return c.unread.Read(b) }
func (*canned) Close() error                 { return nil }
func (*canned) SetDeadline(time.Time) error  { return nil }
func (*canned) RemoteAddr() net.Addr         { return &net.TCPAddr{} }

func answering(keys *Keyspace, replies string) (*connection, *canned) {
	server := &canned{replies: replies}
	return &connection{Conn: server, keys: keys, replies: bufio.NewReader(server)}, server
}

func TestRedisRepliesAreReadWithoutAllocation(t *testing.T) {
	keys := Counters(8)
	c, server := answering(keys, ":41\r\n$2\r\n17\r\n$-1\r\n-TRYAGAIN no quorum\r\n-UNCERTAIN late\r\n")
	b := newBatch(keys, c, 5)
	allocations := testing.AllocsPerRun(20, func() {
		b.ops = append(b.ops[:0], Op{Key: 7, Write: true}, Op{}, Op{}, Op{Write: true}, Op{Write: true})
		if err := b.do(); err != nil {
			t.Fatal(err)
		}
	})
	if allocations != 0 {
		t.Errorf("%g allocations", allocations)
	}
	if got, want := [5]Op(b.ops), ([5]Op{{7, true, 41, Done}, {Value: 17}, {}, {0, true, 0, Refused}, {0, true, 0, Uncertain}}); got != want {
		t.Errorf("got %v, want %v", got, want)
	}
	if want := "*2\r\n$4\r\nINCR\r\n$23\r\n" + keys.prefix + "10000007\r\n*2\r\n$3\r\nGET\r\n"; !strings.HasPrefix(server.request.String(), want) {
		t.Errorf("sent %q", &server.request)
	}
}

func TestBadRepliesEndTheRun(t *testing.T) {
	for _, replies := range []string{"", "\n", "-OOM full\r\n", ":x\r\n", "$5\r\n1\r\n", "$99999999\r\n", "$9223372036854775807\r\n", "HTTP/1.1 400\r\n"} {
		if c, _ := answering(Counters(1), replies); c.Do(make([]Op, 1)) == nil {
			t.Errorf("%q passed", replies)
		}
	}
}

func TestValuesMustBeWholeAndWritten(t *testing.T) {
	keys := Value(32)
	keys.stamps.Store(5)
	keys.settle(2)
	torn := keys.AppendValue(nil, 4)
	torn[20]++
	for name, c := range map[string]struct {
		value []byte
		wrong bool
	}{
		"sound": {keys.AppendValue(nil, 4), false}, "stale": {keys.AppendValue(nil, 2), true},
		"never written": {keys.AppendValue(nil, 6), true}, "torn": {torn, true}, "short": {torn[:4], true},
	} {
		client, _ := answering(keys, string(appendBulk(nil, c.value)))
		err := keys.Check(t.Context(), func(int, *Keyspace) (Client, error) { return client, nil })
		if c.wrong && !errors.Is(err, ErrWrong) || !c.wrong && err != nil {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestAnOwnedValueMustBeItsLastWrite(t *testing.T) {
	keys := OwnedValues(2, 32)
	client, _ := answering(keys, "+OK\r\n+OK\r\n+OK\r\n")
	b := newBatch(keys, client, 3)
	b.ops = []Op{{Key: 0, Write: true}, {Key: 1, Write: true}, {Key: 1, Write: true}}
	if err := b.do(); err != nil {
		t.Fatal(err)
	}
	for stamp, want := range map[int64]error{3: nil, 2: ErrWrong} {
		client, _ := answering(keys, string(appendBulk(appendBulk(nil, keys.AppendValue(nil, 1)), keys.AppendValue(nil, stamp))))
		if err := keys.Check(t.Context(), func(int, *Keyspace) (Client, error) { return client, nil }); !errors.Is(err, want) {
			t.Errorf("with stamp %d: got %v", stamp, err)
		}
	}
}

func TestChurnSeesADeletedKeyReturn(t *testing.T) {
	for replies, want := range map[string]error{":1\r\n:1\r\n": nil, ":2\r\n:1\r\n": ErrWrong, ":1\r\n:0\r\n": ErrWrong, "-TRYAGAIN\r\n:0\r\n": nil} {
		c, _ := answering(Counters(1), replies)
		if err := (&churner{connection: c}).Do(make([]Op, 1)); !errors.Is(err, want) {
			t.Errorf("%q: got %v, want %v", replies, err, want)
		}
	}
}

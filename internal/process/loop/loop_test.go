package loop

import (
	"context"
	"encoding/binary"
	"errors"
	"net/netip"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/internal/network/link"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/pmem"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// startCluster founds a cluster of replicas in this process, on loopback.
func startCluster(t *testing.T, size int) []*Loop {
	return startClusterOn(t, size, func(int) (*pmem.Store, error) {
		return pmem.Open(filepath.Join(t.TempDir(), "data"), pmem.Options{Registers: 256, Durability: pmem.Volatile})
	})
}

func startClusterOn(t *testing.T, size int, open func(i int) (*pmem.Store, error), loops ...int) []*Loop {
	must := func(err error) {
		if err != nil {
			t.Helper()
			t.Fatal(err)
		}
	}
	var replicas []*Loop
	var founders []paxos.Member
	for i := range size {
		store, err := open(i)
		must(err)
		udp, err := fabric.ListenUDP(netip.MustParseAddrPort("127.0.0.1:0"))
		must(err)
		o := Options{Store: store, UDP: udp, Timeout: time.Minute}
		if i < len(loops) {
			sockets, err := udp.Share(loops[i]-1, link.LoopAt)
			must(err)
			for _, socket := range sockets {
				o.Further = append(o.Further, Fabrics{UDP: socket})
				t.Cleanup(func() { must(socket.Close()) })
			}
		}
		l, err := Start(o)
		must(err)
		t.Cleanup(func() { must(errors.Join(l.Close(), udp.Close(), store.Close())) })
		replicas, founders = append(replicas, l), append(founders, paxos.Member{ID: l.Identity().Member, Name: strconv.Itoa(i)})
	}
	for _, l := range replicas {
		for _, peer := range replicas {
			l.SetRoute(peer.Identity().Member, peer.Identity().Route)
		}
		must(l.Change(func(c *core.Core) error { return c.Found(1, founders) }))
	}
	for deadline := time.Now().Add(time.Minute); slices.ContainsFunc(replicas, func(l *Loop) bool {
		return l.Status().Standing != core.Voter
	}); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("the founders do not all vote")
		}
	}
	return replicas
}

// counter increments one key, without allocating.
type counter struct {
	requests []*register.Request
	value    [8]byte
}

func newCounter(key string) *counter {
	c := &counter{}
	c.requests = []*register.Request{{Key: []byte(key), Op: c}}
	return c
}

func (c *counter) Apply(old register.Value, _ register.Env) (register.Value, bool) {
	var n uint64
	if old.Kind != register.Absent {
		n = binary.LittleEndian.Uint64(old.Data)
	}
	binary.LittleEndian.PutUint64(c.value[:], n+1)
	return register.Value{Kind: register.String, Data: c.value[:]}, true
}

func (c *counter) increment(ctx context.Context, l *Loop) (uint64, error) {
	l.Do(ctx, c.requests)
	return binary.LittleEndian.Uint64(c.value[:]), c.requests[0].Err
}

func TestConcurrentIncrementsAreExactlyOneToN(t *testing.T) {
	const callers, each = 24, 200
	replicas := startCluster(t, 3)
	results := make([]uint64, callers*each)
	var wg sync.WaitGroup
	for caller := range callers {
		wg.Go(func() {
			c := newCounter("k")
			for i := range each {
				var err error
				if results[caller*each+i], err = c.increment(t.Context(), replicas[caller%3]); err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	wg.Wait()
	slices.Sort(results)
	for i, n := range results {
		if n != uint64(i+1) {
			t.Fatalf("result %d of the sorted results is %d", i+1, n)
		}
	}
}

func TestFastWritesDoNotAllocate(t *testing.T) {
	l, c := startCluster(t, 3)[0], newCounter("k")
	// This counts all three replicas, and rounds down: heartbeats do allocate.
	allocations := testing.AllocsPerRun(5000, func() {
		if _, err := c.increment(context.Background(), l); err != nil {
			t.Fatal(err)
		}
	})
	if stats := l.Status().Proposer; allocations != 0 && !raceDetector || stats.FastWrites < 4950 {
		t.Errorf("%v allocations per write; %+v", allocations, stats)
	}
}

func TestCancelAndCloseEndCallsWithoutAQuorum(t *testing.T) {
	replicas := startCluster(t, 3)
	if err := errors.Join(replicas[1].Close(), replicas[2].Close()); err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
	defer cancel()
	if _, err := newCounter("k").increment(ctx, replicas[0]); !errors.Is(err, register.ErrUnavailable) || !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("a cancelled call: %v", err)
	}
	closed := make(chan error)
	time.AfterFunc(10*time.Millisecond, func() { closed <- replicas[0].Close() })
	for range 2 {
		if _, err := newCounter("k").increment(t.Context(), replicas[0]); !errors.Is(err, register.ErrUnavailable) {
			t.Errorf("a call during or after Close: %v", err)
		}
	}
	if err := <-closed; err != nil {
		t.Error(err)
	}
}

func TestUsersCannotReachTheConfiguration(t *testing.T) {
	if _, err := newCounter(string(paxos.ConfigKey)).increment(t.Context(), startCluster(t, 1)[0]); !errors.Is(err, register.ErrTooLarge) {
		t.Fatal(err)
	}
}

func TestScanReturnsEachKeyOnce(t *testing.T) {
	replicas := startCluster(t, 3)
	var want, got []string
	for i := range 100 {
		want = append(want, strconv.Itoa(i))
		if _, err := newCounter(want[i]).increment(t.Context(), replicas[0]); err != nil {
			t.Fatal(err)
		}
	}
	for cursor, page := uint64(0), 0; page == 0 || cursor != 0; page++ {
		keys, next, err := replicas[page%3].Scan(t.Context(), cursor, 7)
		if cursor = next; err != nil {
			t.Fatal(err)
		}
		for _, key := range keys {
			got = append(got, string(key))
		}
	}
	slices.Sort(want)
	if slices.Sort(got); !slices.Equal(got, want) {
		t.Errorf("scanned %q", got)
	}
}

func TestACancelledWriteThatWasSentIsUncertain(t *testing.T) {
	replicas := startCluster(t, 3)
	if _, err := newCounter("k").increment(t.Context(), replicas[0]); err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	// The others stand still from just before the vote goes out, until the call has ended.
	var hold sync.Once
	write := &register.Request{Key: []byte("k"), Op: register.OpFunc(func(old register.Value, _ register.Env) (register.Value, bool) {
		hold.Do(func() {
			replicas[1].stepper.mu.Lock()
			replicas[2].stepper.mu.Lock()
			cancel()
		})
		return old, true
	})}
	replicas[0].Do(ctx, []*register.Request{write})
	replicas[1].stepper.mu.Unlock()
	replicas[2].stepper.mu.Unlock()
	if err := write.Err; !errors.Is(err, register.ErrUncertain) || errors.Is(err, register.ErrUnavailable) || !errors.Is(err, context.Canceled) {
		t.Fatalf("got %v", err)
	}
}

func TestTheTimeOfARequestIsReadAfterItWasMade(t *testing.T) {
	l := startCluster(t, 3)[0]
	var asked, given int64
	var second sync.WaitGroup
	var once sync.Once
	// This function runs while the loop receives its promises, and holds it up until the second request has come.
	first := register.OpFunc(func(register.Value, register.Env) (register.Value, bool) {
		once.Do(func() {
			time.Sleep(50 * time.Millisecond)
			asked = time.Now().UnixMilli()
			second.Go(func() {
				l.Do(t.Context(), []*register.Request{{Key: []byte("lease"), Op: register.OpFunc(func(_ register.Value, env register.Env) (register.Value, bool) {
					given = env.Now
					return register.Value{Kind: register.String}, true
				})}})
			})
			for queued := false; !queued; runtime.Gosched() {
				l.stepper.inboxMu.Lock()
				queued = len(l.stepper.inbox) > 0
				l.stepper.inboxMu.Unlock()
			}
		})
		return register.Value{}, false
	})
	// Only a fast write is evaluated in the step that takes it.
	if _, err := newCounter("lease").increment(t.Context(), l); err != nil {
		t.Fatal(err)
	}
	l.Do(t.Context(), []*register.Request{{Key: []byte("other"), Op: first}})
	if second.Wait(); given < asked {
		t.Fatalf("a request made at %d was given the time %d", asked, given)
	}
}

func TestAWrongClockIsCorrectedAndReported(t *testing.T) {
	l := startCluster(t, 3)[2]
	l.stepper.inspect(func(*core.Core) { l.stepper.clock.skew = time.Hour })
	for deadline := time.Now().Add(time.Minute); l.Status().Skew < 59*time.Minute; time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("the status is %+v", l.Status())
		}
	}
	if ahead := time.Until(time.UnixMilli(l.Now())); ahead.Abs() > time.Minute {
		t.Fatalf("the cluster's time is %v ahead", ahead)
	}
}

//go:build !portable

package loop

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"path/filepath"
	"runtime"
	"slices"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/pmem"
)

func startLoops(t *testing.T, durability pmem.Durability, loops ...int) []*Loop {
	return startClusterOn(t, len(loops), func(int) (*pmem.Store, error) {
		return pmem.Open(filepath.Join(t.TempDir(), "data"), pmem.Options{Registers: 256, Durability: durability})
	}, loops...)
}

// increments has a request for each of so many keys, which fall to all loops.
func increments(keys int) (requests []*register.Request) {
	for key := range keys {
		requests = append(requests, newCounter(fmt.Sprint("k", key)).requests...)
	}
	return requests
}

func TestReplicasWithDifferentNumbersOfLoopsCountExactly(t *testing.T) {
	const callers, rounds, keys = 6, 25, 32
	for _, durability := range []pmem.Durability{pmem.Volatile, pmem.Page} {
		t.Run(durability.String(), func(t *testing.T) {
			replicas := startLoops(t, durability, 4, 1, 3)
			var wg sync.WaitGroup
			for caller := range callers {
				wg.Go(func() {
					l, counting := replicas[caller%3], increments(keys)
					for round := range rounds {
						// Slots and cells pass from loop to loop meanwhile, and listings halt them all.
						passing := fmt.Append(nil, "passing", caller, round)
						requests := slices.Concat(counting, []*register.Request{write(passing, register.Value{Kind: register.String, Data: noise})})
						l.Do(t.Context(), requests)
						requests = append(requests, write(passing, register.Value{}))
						l.Do(t.Context(), requests[keys+1:])
						_, _, err := l.Scan(t.Context(), 0, keys)
						for _, r := range requests {
							err = errors.Join(err, r.Err)
						}
						if err != nil {
							t.Error(err)
							return
						}
					}
				})
			}
			wg.Wait()
			last := increments(keys)
			replicas[1].Do(t.Context(), last)
			for _, r := range last {
				if got := binary.LittleEndian.Uint64(r.Op.(*counter).value[:]); r.Err != nil || got != callers*rounds+1 {
					t.Errorf("%s is %d, not %d; error %v", r.Key, got, callers*rounds+1, r.Err)
				}
			}
			if s := replicas[0].Status(); s.Loops != 4 || s.Core.Crossed == 0 || s.Proposer.FastWrites+s.Proposer.SlowWrites < 2*rounds*keys {
				t.Errorf("the status does not cover all loops: %+v", s)
			}
		})
	}
}

// noise does not fit a slot's head, even compressed.
var noise = func() (data []byte) {
	for i := range uint64(100) {
		data = binary.LittleEndian.AppendUint64(data, (i+1)*0x9e3779b97f4a7c15)
	}
	return data
}()

func write(key []byte, value register.Value) *register.Request {
	return &register.Request{Key: key, Op: register.OpFunc(func(register.Value, register.Env) (register.Value, bool) { return value, true })}
}

func TestAPeersRequestsGoStraightToTheirLoops(t *testing.T) {
	replicas := startLoops(t, pmem.Volatile, 2, 3, 3)
	for _, r := range increments(64) {
		if replicas[0].Do(t.Context(), []*register.Request{r}); r.Err != nil {
			t.Fatal(r.Err)
		}
	}
	// Only before the first heartbeat are they sent to the first loop.
	crossed := func() (sum uint64) {
		for _, l := range replicas {
			sum += l.Status().Core.Crossed
		}
		return sum
	}
	for deadline := time.Now().Add(time.Minute); ; {
		before := crossed()
		for _, r := range increments(64) {
			replicas[0].Do(t.Context(), []*register.Request{r})
		}
		if crossed() == before {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("%d messages went to the wrong loop", crossed()-before)
		}
	}
}

func TestCancellingAndClosingEndTheRequestsOnAllLoops(t *testing.T) {
	replicas := startLoops(t, pmem.Volatile, 4, 1, 1)
	if err := errors.Join(replicas[1].Close(), replicas[2].Close()); err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	for _, end := range []func(){cancel, func() { _ = replicas[0].Close() }} {
		if ctx.Err() != nil {
			ctx = t.Context()
		}
		requests, started := increments(32), time.Now()
		timer := time.AfterFunc(20*time.Millisecond, end)
		replicas[0].Do(ctx, requests)
		// Otherwise they end at their timeout, of which they may get only a sixth.
		if timer.Stop() || time.Since(started) >= time.Minute/6 {
			t.Errorf("the call ended after %v", time.Since(started))
		}
		for _, r := range requests {
			if !errors.Is(r.Err, register.ErrUnavailable) {
				t.Errorf("%s ended with %v", r.Key, r.Err)
			}
		}
	}
}

func TestALoopRunsOnItsCPU(t *testing.T) {
	cpu := 1023
	for CheckCPU(cpu) != nil {
		cpu--
	}
	udp, err := fabric.ListenUDP(netip.MustParseAddrPort("127.0.0.1:0"))
	if err != nil {
		t.Fatal(err)
	}
	l, err := Start(Options{UDP: udp, CPUs: []int{cpu}, PollAlways: true})
	if err != nil {
		t.Fatal(err)
	}
	found := make(chan unix.CPUSet, 1)
	l.stepper.post(func(*core.Core) {
		var set unix.CPUSet
		_ = unix.SchedGetaffinity(0, &set) // A failure leaves it empty.
		found <- set
	})
	if set := <-found; set.Count() != 1 || !set.IsSet(cpu) {
		t.Errorf("the loop may run on %d CPUs, and on CPU %d: %t", set.Count(), cpu, set.IsSet(cpu))
	}
	if err := errors.Join(l.Close(), udp.Close()); err != nil {
		t.Fatal(err)
	}
}

// A loop may get the main thread, which outlives it and stays pinned.
func TestAPinnedMainThreadRulesOutNoCPU(t *testing.T) {
	var all, one unix.CPUSet
	if err := unix.SchedGetaffinity(0, &all); err != nil || all.Count() < 2 {
		t.Skip("this needs two CPUs:", err)
	}
	var cpus []int
	for cpu := 0; len(cpus) < 2; cpu++ {
		if all.IsSet(cpu) {
			cpus = append(cpus, cpu)
		}
	}
	one.Set(cpus[0])
	main, checked := unix.Getpid(), make(chan error, 1)
	var check func()
	check = func() {
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		if unix.Gettid() == main {
			var elsewhere sync.WaitGroup
			elsewhere.Go(check)
			elsewhere.Wait()
			return
		}
		checked <- errors.Join(unix.SchedSetaffinity(main, &one), CheckCPU(cpus[1]), unix.SchedSetaffinity(main, &all))
	}
	check()
	if err := <-checked; err != nil {
		t.Fatal(err)
	}
}

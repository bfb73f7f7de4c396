package fabric_test

import (
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/fabric/fabrictest"
)

// forever is a timeout that a test reaches only if a wake-up was lost.
const forever = 20 * time.Second

func newWaiter(t testing.TB, fabrics ...fabric.Fabric) *fabric.Waiter {
	t.Helper()
	w, err := fabric.NewWaiter(fabrics...)
	if err != nil {
		t.Fatal(err)
	}
	closeAtEnd(t, w)
	return w
}

// waitUntil sleeps in w until done, and fails if that takes the timeout.
func waitUntil(t *testing.T, w *fabric.Waiter, done func() bool) bool {
	for start := time.Now(); !done(); {
		// An earlier timer would hide a lost wake-up, so these waiters never set one.
		if w.Wait(forever); time.Since(start) >= forever/2 {
			t.Error("a wake-up was lost")
			return false
		}
	}
	return true
}

func TestWaiterOnUDP(t *testing.T) { testWaiter(t, openLoopback) }

func testWaiter(t *testing.T, open func(*testing.T) fabric.Fabric) {
	t.Run("NoDatagramIsSleptThrough", func(t *testing.T) {
		a, b := open(t), open(t)
		var players sync.WaitGroup
		wa, wb := newWaiter(t, a), newWaiter(t, nil, openLoopback(t), b)
		players.Go(func() {
			for range 1000 {
				a.Send([]fabric.Datagram{{Addr: b.Addr(), Data: []byte("ball")}})
				if !waitUntil(t, wa, receives(a)) {
					return
				}
			}
		})
		players.Go(func() {
			for range 1000 {
				if !waitUntil(t, wb, receives(b)) {
					return
				}
				b.Send([]fabric.Datagram{{Addr: a.Addr(), Data: []byte("ball")}})
			}
		})
		players.Wait()
	})
	t.Run("SleepsOnceDrained", func(t *testing.T) {
		a, b := open(t), open(t)
		w := newWaiter(t, b)
		a.Send([]fabric.Datagram{{Addr: b.Addr(), Data: []byte("one")}})
		w.Wait(forever)
		fabrictest.Collect(t, b, 1)
		returns := 0
		for start := time.Now(); time.Since(start) < 100*time.Millisecond; returns++ {
			w.Wait(20 * time.Millisecond)
		}
		if returns > 20 {
			t.Errorf("Wait returned %d times with nothing to do", returns)
		}
	})
	t.Run("AnotherGoroutineMayPoll", func(t *testing.T) {
		a, b := open(t), open(t)
		w := newWaiter(t, b)
		var stop atomic.Bool
		var sleeper sync.WaitGroup
		defer func() { stop.Store(true); w.Wake(); sleeper.Wait() }()
		sleeper.Go(func() {
			for !stop.Load() {
				w.Wait(forever)
			}
		})
		for range 300 {
			a.Send([]fabric.Datagram{{Addr: b.Addr(), Data: []byte("taken")}})
			fabrictest.Collect(t, b, 1)
		}
	})
}

func receives(f fabric.Fabric) func() bool { return func() bool { return len(f.Receive()) > 0 } }

func TestNoWakeIsLost(t *testing.T) {
	var turn atomic.Int64
	var players sync.WaitGroup
	waiters := []*fabric.Waiter{newWaiter(t), newWaiter(t, openLoopback(t))}
	for player := range int64(2) {
		players.Go(func() {
			for n := player; n < 20_000 && waitUntil(t, waiters[player], func() bool { return turn.Load() == n }); n += 2 {
				turn.Add(1)
				waiters[1-player].Wake()
			}
		})
	}
	players.Wait()
}

func TestNoInputOfAWatchedSocketIsSleptThrough(t *testing.T) {
	pair, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _, _ = syscall.Close(pair[0]), syscall.Close(pair[1]) }()
	w := newWaiter(t)
	if err := w.Watch(pair[0]); errors.Is(err, errors.ErrUnsupported) {
		t.Skip(err)
	} else if err != nil {
		t.Fatal(err)
	}
	var sender sync.WaitGroup
	defer sender.Wait()
	send := func() { _, _ = syscall.Write(pair[1], []byte{0}) }
	for i := range 200 {
		// Input comes during a sleep, and just before one.
		if i%2 == 0 {
			sender.Go(send)
		} else {
			send()
		}
		slept := false
		if !waitUntil(t, w, func() bool {
			defer func() { slept = true }()
			return slept && slices.Equal(w.Arrivals(), []fabric.Arrival{{Socket: pair[0]}})
		}) {
			return
		}
		_, _ = syscall.Read(pair[0], []byte{0})
	}
}

func TestShortTimeoutReplacesALongOne(t *testing.T) {
	w := newWaiter(t)
	time.AfterFunc(10*time.Millisecond, w.Wake)
	start := time.Now()
	w.Wait(forever)
	for range 100 {
		w.Wait(50 * time.Microsecond)
	}
	if time.Since(start) > forever/2 {
		t.Error("a short Wait slept until the earlier, long timeout")
	}
}

func TestWaiterRefusesAFabricWithoutDescriptor(t *testing.T) {
	_, err := fabric.NewWaiter(fabrictest.NewMemory(fabric.Addr{}, fabric.MinMTU, nil))
	wantError(t, err, "fabrictest.Memory")
}

func BenchmarkWait100Microseconds(b *testing.B) {
	w := newWaiter(b, listen(b, "127.0.0.1:0"))
	b.ReportAllocs()
	for b.Loop() {
		w.Wait(100 * time.Microsecond)
	}
}

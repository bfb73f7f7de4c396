package sim

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

func TestDirectedTheSweepLeavesSlowFirstWritesAlone(t *testing.T) {
	p := cast(3, 0)
	p.latency = 150 * ms
	p.tell(t, func(w *world, _ *key) {
		a := w.hosts[3]
		w.runFor(2 * time.Second)
		for i := range 50 {
			name := fmt.Sprint("new", i)
			a.submit(name, set(0), nil).mustSucceed()
			a.submit(name, unset, nil).mustSucceed()
			w.runFor(time.Second + w.upTo(250*ms))
		}
		if lost := a.process.core.Status().Proposer.Lost; lost > 0 {
			w.failf("%d attempts were lost, without a rival", lost)
		}
	})
}

func TestDirectedChurnOnOtherKeysDoesNotStarveANewKey(t *testing.T) {
	p := cast(3, 0)
	p.slots, p.mtu, p.latency = 2048, 8000, 2*ms
	p.tell(t, func(w *world, _ *key) {
		a, client := w.hosts[0], w.hosts[3]
		cycles := 0
		var cycle func(error)
		cycle = func(error) {
			cycles++
			name := fmt.Sprint("lock", cycles)
			a.submit(name, set(0), func(error) { a.submit(name, unset, cycle) })
		}
		for range 1000 {
			w.after(w.upTo(10*ms), func() { cycle(nil) })
		}
		w.runFor(30 * ms)
		w.isolate(client, ms, false)
		client.submit("mine", set(0), nil).mustSucceed()
		if retries := client.process.core.Status().Proposer.Retries; retries > 4 {
			w.failf("one lost prepare cost %d retries", retries)
		}
	})
}

func TestDirectedExpiredKeysMakeRoomBesideManyLastingOnes(t *testing.T) {
	const lasting, brief = 6000, 100
	for _, restart := range []bool{false, true} {
		p := cast(3, 0)
		p.slots, p.mtu, p.maxValue = lasting+brief, 8000, 1024
		p.tell(t, func(w *world, _ *key) {
			client := w.hosts[3]
			write := func(prefix string, count int, ttl time.Duration) {
				var writes []*pending
				for i := range count {
					writes = append(writes, client.submit(fmt.Sprint(prefix, i), set(ttl), nil))
				}
				for _, write := range writes {
					write.mustSucceed()
				}
			}
			write("lasting", lasting, 0)
			for round := range 3 {
				write(fmt.Sprint("brief", round, "."), brief, time.Second)
				if restart {
					for _, h := range w.replicas {
						h.crash(killed, 700*ms)
					}
				}
				w.runFor(time.Second)
			}
			write("last", brief, 0)
			if err := client.submit("too many", set(0), nil).wait(); !errors.Is(err, register.ErrFull) {
				w.failf("a store that is full of lasting keys answers %v", err)
			}
		})
	}
}

package sim

import (
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/pmem"
)

// withLoops restarts a host until it has several, and returns a key for each.
func (w *world) withLoops(h *host) (keys []string) {
	w.profile.maxLoops = 3
	for len(h.process.loops) < 3 {
		h.crash(killed, 0)
		w.runFor(ms)
	}
	w.until("the restart", w.settled)
	for i := 0; len(keys) < 3; i++ {
		if name := fmt.Sprint("other", i); h.process.core.LoopOf([]byte(name)) == len(keys) {
			keys = append(keys, name)
		}
	}
	return keys
}

func TestDirectedAllLoopsHearOfTheirOneDisk(t *testing.T) {
	p := cast(1, 0)
	p.durability, p.latency, p.diskTime = pmem.Page, 10*time.Microsecond, 200*time.Microsecond
	p.tell(t, func(w *world, _ *key) {
		a := w.replicas[0]
		keys := w.withLoops(a)
		for range 10 {
			var writes []*pending
			for _, name := range keys {
				writes = append(writes, a.submit(name, func(register.Value, register.Env) (register.Value, bool) {
					return register.Value{Kind: register.String}, true
				}, nil))
			}
			// A loop that slept through the news would wake only to send again, after 5 ms.
			if w.runFor(3 * ms); slices.ContainsFunc(writes, func(p *pending) bool { return !p.ended || p.err != nil }) {
				w.failf("a write is not done, long after the disk has it")
			}
		}
	})
}

func TestDirectedWitnessesOnAllLoopsHearOfANewEpoch(t *testing.T) {
	direct(t, func(w *world, _ *key) {
		a, told := w.replicas[0], 0
		keys := w.withLoops(a)
		for i, name := range keys {
			a.process.loops[i].with(func(c *core.Core) {
				c.Summon(&register.Witness{Key: []byte(name), Buried: func(version uint64) {
					if version == math.MaxUint64 {
						told++
					}
				}})
			})
		}
		if w.swap(w.replicas[3:4], w.replicas[2:3]); told != len(keys) {
			w.failf("%d of %d witnesses know that slots may have been freed without their member", told, len(keys))
		}
	})
}

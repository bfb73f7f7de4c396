package sim

import (
	"encoding/binary"
	"fmt"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

func TestDirectedDamageDoesNotWedgeAChange(t *testing.T) {
	for _, size := range []struct{ from, to int }{{3, 2}, {3, 1}, {2, 3}, {2, 1}, {4, 2}} {
		for _, part := range []string{"a key", "the configuration"} {
			t.Run(fmt.Sprintf("%s, from %d voters to %d", part, size.from, size.to), func(t *testing.T) {
				cast(size.from, 1).tell(t, func(w *world, k *key) {
					a, b := w.hosts[0], w.hosts[1]
					w.through(b, k, update)
					w.runFor(10 * ms)
					change := b.asks(w.hosts[size.from:max(size.from, size.to)], w.hosts[min(size.from, size.to):size.from])
					w.until("the joint configuration", func() bool { return a.process.core.Config().Joint() })
					if part == "a key" {
						a.spoils(k.name)
					} else {
						a.spoilsConfig()
					}
					change.mustSucceed()
					w.until("the repair", func() bool { return a.process.core.Upkeep().Repaired > 0 })
					w.through(a, k, read).mustSucceed()
					w.checkListing()
				})
			})
		}
	}
}

// spoilsConfig flips a byte of the request that the config register holds.
func (h *host) spoilsConfig() {
	_, head, _ := h.process.store.Find(paxos.ConfigKey)
	h.spoils(binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint64(nil, uint64(head.Cur.Proposer)), head.Cur.Seq))
}

func TestDirectedTwoVotersRepairEachOtherInTurn(t *testing.T) {
	cast(2, 0).tell(t, func(w *world, k *key) {
		w.through(w.hosts[0], k, update)
		for _, h := range w.replicas {
			h.spoils(k.name)
			w.until("the repair", func() bool { return h.process.core.Upkeep().Repaired > 0 })
		}
		w.through(w.hosts[0], k, read).mustSucceed()
	})
}

// With no room for a new copy, forgetting the slot would leave one copy that a second fault could destroy unnoticed.
func TestDirectedOneOfTwoVotersKeepsDamageThatItCannotReplace(t *testing.T) {
	p := cast(2, 0)
	p.slots = 1
	p.tell(t, func(w *world, k *key) {
		a := w.hosts[0]
		w.through(a, k, update)
		a.spoils(k.name)
		if w.runFor(20 * time.Second); a.process.core.Upkeep().Repaired > 0 {
			w.failf("the slot was forgotten without a copy")
		}
		a.crash(killed, 0)
		a.sizes.Registers = 2
		w.runFor(ms)
		w.until("the repair", func() bool { return a.process.core.Upkeep().Repaired > 0 })
		w.through(a, k, read).mustSucceed()
	})
}

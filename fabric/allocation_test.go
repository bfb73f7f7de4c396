//go:build linux && !portable

package fabric_test

import (
	"testing"

	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/fabric/fabrictest"
)

func TestUDPDoesNotAllocate(t *testing.T) { testNoAllocation(t, openLoopback(t), openLoopback(t)) }

func testNoAllocation(t *testing.T, a, b fabric.Fabric) {
	fabrictest.AwaitPath(t, a, b)
	w := newWaiter(t, b)
	batch := []fabric.Datagram{{Addr: b.Addr(), Data: make([]byte, 100)}}
	allocations := testing.AllocsPerRun(200, func() {
		a.Send(batch)
		for w.Wait(forever); len(b.Receive()) == 0; {
			w.Wait(forever)
		}
	})
	if allocations != 0 {
		t.Errorf("sending, waiting and receiving allocate %v times", allocations)
	}
}

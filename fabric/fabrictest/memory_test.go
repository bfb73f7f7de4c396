package fabrictest_test

import (
	"testing"

	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/fabric/fabrictest"
)

func TestMemoryConforms(t *testing.T) {
	network := map[fabric.Addr]*fabrictest.Memory{}
	fabrictest.Conform(t, func(*testing.T) fabric.Fabric {
		addr := fabric.VerbsAddr([16]byte{}, 0, uint32(len(network)))
		network[addr] = fabrictest.NewMemory(addr, 1024, func(from, to fabric.Addr, data []byte) {
			network[to].Deliver(from, data)
		})
		return network[addr]
	})
}

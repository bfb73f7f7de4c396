package fabrictest

import (
	"testing"

	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/fabric/conformance"
)

// Conform runs each of conformance.Checks on endpoints from open.
func Conform(t *testing.T, open func(t *testing.T) fabric.Fabric) {
	for _, check := range conformance.Checks {
		t.Run(check.Name, func(t *testing.T) {
			var ends [3]fabric.Fabric
			for i := range ends {
				ends[i] = open(t)
				t.Cleanup(func() {
					if err := ends[i].Close(); err != nil {
						t.Errorf("Close: %v", err)
					}
				})
			}
			check.Run(t, ends[0], ends[1], ends[2])
		})
	}
}

// Collect and AwaitPath are those of the checks, for other tests of a fabric.
var (
	Collect   = conformance.Collect
	AwaitPath = conformance.AwaitPath
)

package pmem_test

import (
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/pmem"
	"github.com/rmwpaxos/rmwpaxos/pmem/pmemtest"
)

func TestAPowerCutDuringAStartKeepsNoHalfOfABatchThatAKillLeftInTheCache(t *testing.T) {
	base, m := populated(pmem.Page)
	succeed(t, m.store.Close())
	var after pmemtest.Medium
	atEveryCut(base, func(killed *pmemtest.Medium, kill int) {
		s := must(pmem.OpenMedium(killed, smallStore))
		killed.CutAt(kill)
		s.Take([]byte("new"), paxos.Round{N: 1, By: 1})
		_ = s.Persist() // It is there to be cut.
		left := killed.Clone()
		left.Kill()
		atEveryCut(left, func(starting *pmemtest.Medium, cut int) {
			starting.CutAt(cut)
			_, _ = pmem.OpenMedium(starting, smallStore)
			for seed := range 100 {
				after.Become(starting)
				after.PowerCut(newRand(seed))
				if s := must(pmem.OpenMedium(&after, smallStore)); lookUp(s, "new").presence == pmem.Damaged {
					t.Fatalf("kill %d, cut %d, seed %d: the key is damaged", kill, cut, seed)
				}
			}
		})
	})
}

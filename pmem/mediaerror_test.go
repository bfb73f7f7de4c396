package pmem_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/pmem"
)

func TestAnyBadPageLeavesAStoreThatStartsAndGivesNoWrongAnswer(t *testing.T) {
	base, m := populated(pmem.DAX)
	succeed(t, m.store.Close())
	cleared := 0
	for off := int64(0); off < base.Size(); off += 4096 {
		medium := base.Clone()
		medium.BreakPage(off)
		for range 2 {
			s, err := pmem.OpenMedium(medium, pmem.Options{})
			if err != nil {
				t.Fatalf("page at %d: %v", off, err)
			}
			scrubAll(s)
			if err := errors.Join(s.Persist(), m.allows(observe(s), true), s.Close()); err != nil {
				t.Fatalf("page at %d: %v", off, err)
			}
		}
		if medium.Load(make([]byte, 1), off) == nil {
			cleared++
		}
	}
	if cleared < 3 {
		t.Errorf("only %d pages were cleared; want those of both headers and the directory", cleared)
	}
}

func TestAPageThatBreaksWithinABatchIsDamageAndNoOlderState(t *testing.T) {
	base, _ := populated(pmem.DAX)
	for off := int64(0); off < base.Size(); off += 4096 {
		medium, m := populated(pmem.DAX)
		m.vote("a", 20)
		m.vote("b", largeValue)
		medium.BreakPage(off)
		m.persist()
		medium.Kill()
		s, err := pmem.OpenMedium(medium, pmem.Options{})
		if err = errors.Join(err, m.allows(observe(must(s, err)), true)); err != nil {
			t.Fatalf("page at %d: %v", off, err)
		}
	}
}

func TestAProblemOnADeviceNamesItsOwnRemedy(t *testing.T) {
	if text := (pmem.Problem{Part: "free head", Slot: 3, NeedsClearing: true}).String(); !strings.Contains(text, "ndctl clear-errors") || strings.Contains(text, "mends it") {
		t.Error(text)
	}
}

package pmem_test

import (
	"bytes"
	"slices"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/pmem"
	"github.com/rmwpaxos/rmwpaxos/pmem/pmemtest"
)

// numbersOf are the first n numbered keys of a part.
func (p parts) numbersOf(part, n int) (numbers []int) {
	for i := 0; len(numbers) < n; i++ {
		if p.of(string(numbered(i))) == p[part] {
			numbers = append(numbers, i)
		}
	}
	return numbers
}

func (p parts) free(i int) {
	part := p.of(string(numbered(i)))
	slot, head, _ := part.Find(numbered(i))
	part.RaiseFloor(head.Ack.N)
	part.Free(slot)
}

func TestOnePartMayTakeAllSlotsThatAnotherHasFreed(t *testing.T) {
	const registers = 150
	for _, d := range lastingModes {
		medium := pmemtest.New(d)
		p, _ := splitSlowly(must(pmem.OpenMedium(medium, pmem.Options{Registers: registers, MaxValue: 8})), 3)
		old, young := p.numbersOf(1, registers), p.numbersOf(2, registers)
		for _, i := range old {
			put(p[1], i, nil)
		}
		if _, ok := p[2].Take(numbered(young[0]), paxos.Round{N: 1}); ok || p[2].Contended() {
			t.Fatalf("%v: a full store gives a slot, or promises one", d)
		}
		for _, i := range old {
			p.free(i)
		}
		if _, ok := p[2].Take(numbered(young[0]), paxos.Round{N: 1}); ok || !p[2].Contended() {
			t.Fatalf("%v: slots that are being freed are given out, or called full", d)
		}
		// The part goes idle, and the disk does nothing.
		must(p[1].Submit())
		for _, i := range young {
			put(p[2], i, numberedValue(i, 8))
		}
		// An acceptor refuses a new key without a Take, and keeps silent about that if the part is Contended.
		if p[2].Find(numbered(p.numbersOf(2, registers+1)[registers])); p[2].Contended() {
			t.Fatalf("%v: a store that is full again still promises a slot", d)
		}
		succeed(t, p[0].Persist())
		medium.LoseUnflushed()
		s := must(pmem.OpenMedium(medium, pmem.Options{}))
		for _, i := range young {
			if r := lookUp(s, string(numbered(i))); r.value != string(numberedValue(i, 8)) {
				t.Fatalf("%v: key %d is %v", d, i, r)
			}
		}
	}
}

func TestPartsOfAFullStoreTakeTurnsWithTheReserve(t *testing.T) {
	for _, d := range lastingModes {
		p, _ := splitSlowly(must(pmem.OpenMedium(pmemtest.New(d), pmem.Options{Registers: 4, ValueRoom: pmem.FullRoom(2, paxos.MaxStoredValue)})), 2)
		first, second, value := p.numbersOf(0, 2), p.numbersOf(1, 1)[0], make([]byte, largest)
		if !put(p[0], first[0], value) || !put(p[1], second, value) || put(p[0], first[1], value[:200]) || p[0].Contended() {
			t.Fatalf("%v: the store does not hold exactly two values", d)
		}
		succeed(t, p[0].Persist())
		if !put(p[0], first[0], value) || put(p[1], second, value) || !p[1].Contended() {
			t.Fatalf("%v: the reserve is not in one part, with the other waiting for it", d)
		}
		if must(p[0].Submit()); !put(p[1], second, value) {
			t.Fatalf("%v: the reserve has not come back", d)
		}
	}
}

func TestPartsSeldomWriteTheFloorAndACleanStopSkipsNone(t *testing.T) {
	medium := pmemtest.New(pmem.DAX)
	p := must(pmem.OpenMedium(medium, smallStore)).Split(2)
	before := medium.Fences()
	for floor := range uint64(1000) {
		p[floor%2].RaiseFloor(floor + 1)
		must(p[floor%2].Submit())
	}
	if fences := medium.Fences() - before; fences != 2 {
		t.Fatalf("%d fences", fences)
	}
	succeed(t, p[0].Close())
	if floor := must(pmem.OpenMedium(medium, smallStore)).Floor(); floor != 1000 {
		t.Fatalf("the floor is %d", floor)
	}
}

func TestPartsAreRepairedThroughTheFirst(t *testing.T) {
	for _, d := range lastingModes {
		base, o := pmemtest.New(d), pmem.Options{Registers: 4, MaxValue: largeValue}
		p := parts(must(pmem.OpenMedium(base, o)).Split(3))
		i := p.numbersOf(2, 1)[0]
		key, value := numbered(i), bytes.Repeat([]byte("restored"), 50)
		put(p[2], i, bytes.Repeat([]byte("damaged"), 100))
		succeed(t, p[0].Close())
		damagedAt := int64(bytes.Index(base.Bytes(), []byte("damaged")))
		base.Flip(damagedAt, 1)
		atEveryCut(base, func(medium *pmemtest.Medium, cut int) {
			p, _ := splitSlowly(must(pmem.OpenMedium(medium, o)), 3)
			if lookUp(p[2], string(key)).presence != pmem.Damaged || p[0].Faults() != 1 {
				t.Fatalf("%v: the first part does not know what the last has found", d)
			}
			medium.CutAt(cut)
			damaged := p[0].Damage()[0].Slot
			p[0].Restore(key, paxos.Round{N: 9}, &paxos.State{Value: value})
			restored := lookUp(p[2], string(key))
			_, _ = p[2].Submit() // Persist fails too.
			p[0].Discard(damaged)
			_, _ = p[2].Submit()
			scrubAll(p[0])
			if p[0].Persist() == nil && (restored.value != string(value) || p[0].Usage().ValueUsed != 512 || p[0].Used() != 1) {
				t.Fatalf("%v: the key is %v, with %+v", d, restored, p[0].Usage())
			}
			afterCrashes(t, medium, o, cut, func(s *pmem.Store) error {
				if r := lookUp(s, string(key)); r.value != string(value) && (r.presence != pmem.Damaged || !medium.WasCut()) {
					t.Fatalf("%v, cut %d: the key is %v", d, cut, r)
				}
				return nil
			})
		})
	}
}

// Two parts that each tore a copy of the header would lose the file.
func TestPartsLeaveTheHeaderAloneOnceOneHasFailed(t *testing.T) {
	base, _ := populated(pmem.DAX)
	for cut := 1; ; cut++ {
		medium := base.Clone()
		p := must(pmem.OpenMedium(medium, smallStore)).Split(2)
		medium.CutAt(cut)
		p[0].RaiseFloor(1 << 20)
		if _, err := p[0].Submit(); err == nil {
			return
		}
		medium.Kill()
		before := slices.Clone(medium.Bytes())
		if _, err := p[1].Submit(); err == nil || !bytes.Equal(medium.Bytes(), before) {
			t.Fatalf("cut %d: error %v, or the other part has written", cut, err)
		}
	}
}

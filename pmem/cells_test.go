package pmem_test

import (
	"bytes"
	"fmt"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/pmem"
	"github.com/rmwpaxos/rmwpaxos/pmem/pmemtest"
)

const largest = paxos.MaxStoredValue + paxos.EnvelopeRoom

func put(s *pmem.Store, i int, value []byte) bool {
	slot, head, presence := s.Find(numbered(i))
	if presence == pmem.Missing {
		slot, _ = s.Take(numbered(i), paxos.Round{N: 1})
	}
	return s.Vote(slot, paxos.Round{N: head.Voted.N + 1}, &paxos.State{Value: value})
}

// refill gives the first numbered keys values of another size.
func refill(t *testing.T, s *pmem.Store, n, size int) {
	t.Helper()
	for i := range n {
		if !put(s, i, numberedValue(i, size)) {
			t.Fatalf("no room for %d bytes at key %d", size, i)
		}
	}
	succeed(t, s.Persist())
}

func TestValuesThatGrowAndShrinkLoseNoSpace(t *testing.T) {
	const registers, wholeValues = 24, 5
	room := pmem.FullRoom(wholeValues, paxos.MaxStoredValue)
	noise := make([]byte, 2*largest)
	for _, d := range lastingModes {
		rng, medium := newRand(1), pmemtest.New(d)
		for i := range noise {
			noise[i] = byte(rng.Uint32())
		}
		s := must(pmem.OpenMedium(medium, pmem.Options{Registers: registers, ValueRoom: room}))
		var values [registers][]byte
		var used int64
		taken := func(value []byte) int64 { return int64(min(len(value)/161, 1) * (len(value) + 511) / 512 * 512) }
		for written := int64(0); written < 100*medium.Size(); {
			i, value := rng.IntN(registers), noise[rng.IntN(largest):][:rng.IntN(1+largest>>rng.IntN(10))]
			fits := used-taken(values[i])+taken(value) <= room
			if put(s, i, value) != fits {
				t.Fatalf("%v: with %d of %d bytes used, %d in place of %d should fit: %t", d, used, room, len(value), len(values[i]), fits)
			}
			if fits {
				used, values[i], written = used-taken(values[i])+taken(value), value, written+int64(len(value))
			}
			if rng.IntN(3) == 0 {
				succeed(t, s.Persist())
				if rng.IntN(100) == 0 {
					medium.PowerCut(rng)
					s = must(pmem.OpenMedium(medium, pmem.Options{}))
				}
			}
		}
		for i, value := range values {
			if r := lookUp(s, string(numbered(i))); r.value != string(value) {
				t.Fatalf("%v: key %d is %v", d, i, r)
			}
		}
		refill(t, s, registers, 0)
		refill(t, s, wholeValues, largest)
	}
}

func TestAFullStoreRewritesShrinksAndFrees(t *testing.T) {
	for _, d := range lastingModes {
		s := must(pmem.OpenMedium(pmemtest.New(d), pmem.Options{Registers: 8, ValueRoom: pmem.FullRoom(3, paxos.MaxStoredValue)}))
		refill(t, s, 3, largest)
		if put(s, 3, make([]byte, 161)) || !put(s, 3, make([]byte, 160)) {
			t.Fatalf("%v: a full store takes exactly what fits a head", d)
		}
		refill(t, s, 3, largest)
		refill(t, s, 3, largest-1000)
		slot, _, _ := s.Find(numbered(0))
		if s.Free(slot); !put(s, 3, make([]byte, largest)) {
			t.Fatalf("%v: no room, although a value was freed", d)
		}
	}
}

func TestALargeFullStoreHasItsReserveAfterACrash(t *testing.T) {
	const values = 140
	medium := pmemtest.New(pmem.DAX)
	s := must(pmem.OpenMedium(medium, pmem.Options{Registers: values, ValueRoom: pmem.FullRoom(values, paxos.MaxStoredValue)}))
	for i := range values {
		fill(t, s, i, i+1, largest)
	}
	// This takes the reserve, and is never committed.
	put(s, 0, make([]byte, largest))
	medium.Kill()
	refill(t, must(pmem.OpenMedium(medium, pmem.Options{})), 1, largest)
}

func TestARestoreWithoutRoomLeavesTheKeyDamaged(t *testing.T) {
	medium := pmemtest.New(pmem.DAX)
	s := must(pmem.OpenMedium(medium, pmem.Options{Registers: 4, ValueRoom: 1024}))
	refill(t, s, 1, 1000)
	medium.Flip(int64(bytes.LastIndex(medium.Bytes(), numbered(0))), 1)
	scrubAll(s)
	if _, restored := s.Restore(numbered(0), paxos.Round{N: 9}, &paxos.State{Value: make([]byte, 1000)}); restored || s.Used() != 1 || lookUp(s, "key:0").presence != pmem.Damaged {
		t.Fatalf("the key is %v, and %d slots are used", lookUp(s, "key:0"), s.Used())
	}
	s.Discard(s.Damage()[0].Slot)
	succeed(t, s.Persist())
	scrubAll(s)
	refill(t, s, 1, 1000)
}

func TestTheDefaultFileIsSmallAndHoldsWhatTheFirstDid(t *testing.T) {
	medium := pmemtest.New(pmem.Page)
	medium.Limit(1)
	_, err := pmem.OpenMedium(medium, pmem.Options{})
	var size int64
	if _, scanErr := fmt.Sscanf(err.Error(), "medium: has too little space: it needs %d", &size); scanErr != nil || size > 197e6 {
		t.Fatalf("got %v", err)
	}
	s := must(pmem.OpenMedium(pmemtest.New(pmem.Volatile), pmem.Options{Registers: 1000}))
	if refill(t, s, 1000, 1024+paxos.EnvelopeRoom); !put(s, 0, make([]byte, largest)) {
		t.Fatal("no room for the largest value")
	}
}

func TestEveryCutOfGrowingWhileServing(t *testing.T) {
	for _, d := range lastingModes {
		base, before := populated(d)
		atEveryCut(base, func(medium *pmemtest.Medium, cut int) {
			m := before.on(must(pmem.OpenMedium(medium, smallStore)))
			medium.CutAt(cut)
			m.vote("c", smallValue)
			m.store.Grow(pmem.Size{Registers: 20, ValueRoom: 20_000})
			m.vote("d", largeValue)
			m.vote("", largeValue)
			m.persist()
			afterCrashes(t, medium, smallStore, cut, func(s *pmem.Store) error {
				if s.Slots() != 20 && (!medium.WasCut() || s.Slots() != 4) {
					return fmt.Errorf("%v: %d registers", d, s.Slots())
				}
				return m.verify(s)
			})
		})
	}
}

func TestGrowingHasABoundAndAFailureIsHarmless(t *testing.T) {
	medium := pmemtest.New(pmem.Page)
	s := must(pmem.OpenMedium(medium, pmem.Options{Registers: 1, MaxValue: 200}))
	medium.Limit(medium.Size())
	s.Grow(pmem.Size{Registers: 100})
	_, err := s.Growing()
	wantError(t, err, "too little space")
	medium.Limit(0)
	for filled := 0; ; {
		fill(t, s, filled, s.Slots(), 200)
		filled = s.Slots()
		s.Grow(pmem.Size{Registers: filled + 37, ValueRoom: pmem.FullRoom(filled+37, 200)})
		if wantFilled(t, s, filled, 200); s.Slots() == filled {
			_, err := s.Growing()
			wantError(t, err, "32 times", "member replace")
			wantFilled(t, must(pmem.OpenMedium(medium, pmem.Options{})), 1+31*37, 200)
			return
		}
	}
}

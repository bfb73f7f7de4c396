package pmem_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/pmem"
	"github.com/rmwpaxos/rmwpaxos/pmem/pmemtest"
)

// Places in a populated store, from docs/formats/data-file.md. Key "a" has slot 1.
const (
	directoryAt = 32768
	firstHeadAt = directoryAt + 4096
	tableAt     = firstHeadAt + 8*512
	cellsAt     = tableAt + 4096
)

// survives checks a damaged store, repairs it as a cluster would, and checks that it is then whole.
// It returns how many keys were Damaged.
func survives(medium *pmemtest.Medium, s *pmem.Store, m *model) (int, error) {
	got := observe(s)
	if err := m.allows(got, true); err != nil {
		return 0, err
	}
	scrubAll(s)
	lost := 0
	for key, r := range got.registers {
		if r.presence != pmem.Damaged {
			continue
		}
		lost++
		delete(got.registers, key)
		listed := slices.ContainsFunc(s.Damage(), func(d pmem.Damage) bool {
			return d.Config == (key == configKey) && (!d.HashKnown || d.Hash == s.Hash([]byte(key)))
		})
		if !listed {
			return 0, fmt.Errorf("key %.8q is Damaged, but Damage lists %v", key, s.Damage())
		}
	}
	for _, d := range s.Damage() {
		s.Discard(d.Slot)
	}
	if err := s.Persist(); err != nil {
		return 0, err
	}
	s, err := pmem.OpenMedium(medium, pmem.Options{})
	if err != nil {
		return 0, err
	}
	return lost, (&model{history: []contents{got}}).verify(s)
}

// struck spares each strike the memory of its own clone.
var struck pmemtest.Medium

// strike damages one clone of base before it is opened, and another while it is open.
func strike(base *pmemtest.Medium, m *model, damage func(*pmemtest.Medium)) (lost int, err error) {
	medium := &struck
	for _, whileOpen := range []bool{true, false} {
		medium.Become(base)
		if !whileOpen {
			damage(medium)
		}
		s, err := pmem.OpenMedium(medium, pmem.Options{})
		if err != nil {
			return 0, err
		}
		if whileOpen {
			damage(medium)
		}
		if lost, err = survives(medium, s, m); err != nil {
			return 0, fmt.Errorf("while open: %t: %w", whileOpen, err)
		}
	}
	return lost, nil
}

func TestFlippingAnyByteCostsAtMostOneKey(t *testing.T) {
	base, m := populated(pmem.DAX)
	harmful := 0
	for off := range base.Size() {
		flip := func(medium *pmemtest.Medium) { medium.Flip(off, byte(off%255)+1) }
		if line := base.Bytes()[off&^63:][:64]; bytes.Count(line, []byte{0}) == len(line) {
			// Most of the file was never written. A flip there changes nothing, so it needs no clone.
			flip(base)
			s := must(pmem.OpenMedium(base, pmem.Options{}))
			if got := observe(s); !got.equal(m.now()) {
				t.Fatalf("unused byte %d: the store shows %v", off, got)
			}
			flip(base)
			continue
		}
		lost, err := strike(base, m, flip)
		if err != nil || lost > 1 {
			t.Fatalf("byte %d: %d keys lost, %v", off, lost, err)
		}
		harmful += lost
	}
	if harmful < largeValue {
		t.Fatalf("only %d flips were noticed", harmful)
	}
}

func TestEveryFlipOfACommitWordOrAnEntry(t *testing.T) {
	base, m := populated(pmem.DAX)
	for at, want := range map[int64]int{directoryAt: 0, directoryAt + 3*8: 0, firstHeadAt: 1, firstHeadAt + 3*512: 0} {
		for i := range int64(8 * 255) {
			lost, err := strike(base, m, func(medium *pmemtest.Medium) { medium.Flip(at+i/255, byte(i%255)+1) })
			if err != nil || lost != want {
				t.Fatalf("byte %d, mask %#x: %d keys lost, want %d; %v", at+i/255, i%255+1, lost, want, err)
			}
		}
	}
}

func TestLosingAnySectorOrPage(t *testing.T) {
	base, m := populated(pmem.Page)
	rng := newRand(1)
	for _, size := range []int64{512, 4096} {
		for off := int64(0); off < base.Size(); off += size {
			garbage := make([]byte, min(size, base.Size()-off))
			for i := range garbage {
				garbage[i] = byte(rng.Uint32())
			}
			for _, fill := range [][]byte{garbage, make([]byte, len(garbage)), bytes.Repeat([]byte{0xff}, len(garbage))} {
				if _, err := strike(base, m, func(medium *pmemtest.Medium) { medium.Overwrite(off, fill) }); err != nil {
					t.Fatalf("%d bytes of %#x… at %d: %v", size, fill[0], off, err)
				}
			}
		}
	}
}

func TestAnUnreadableSectorGivesNoWrongAnswer(t *testing.T) {
	base, m := populated(pmem.DAX)
	for off := int64(0); off < base.Size(); off += 512 {
		medium := base.Clone()
		medium.Poison(pmem.Span{Off: off, Len: 512})
		s, err := pmem.OpenMedium(medium, pmem.Options{})
		if err = errors.Join(err, m.allows(observe(must(s, err)), true)); err != nil {
			t.Fatalf("sector at %d: %v", off, err)
		}
	}
}

func TestAStoreIsBlindUntilTheSlotIsDiscarded(t *testing.T) {
	medium, m := populated(pmem.DAX)
	medium.Flip(directoryAt, 1)
	medium.Flip(firstHeadAt, 1)
	var s *pmem.Store
	for range 2 {
		s = must(pmem.OpenMedium(medium, smallStore))
		scrubAll(s)
		succeed(t, s.Persist())
		if !s.Blind() || !slices.Equal(s.Damage(), []pmem.Damage{{Slot: 1}}) {
			t.Fatalf("Blind %t, Damage %v", s.Blind(), s.Damage())
		}
		if lookUp(s, "a").presence != pmem.Damaged || lookUp(s, "d").presence != pmem.Damaged || lookUp(s, "b") != m.now().registers["b"] {
			t.Fatalf("a blind store shows %v", observe(s))
		}
	}
	s.Discard(1)
	if s.Blind() || lookUp(s, "d").presence != pmem.Missing {
		t.Fatal("still blind after Discard")
	}
}

// forge gives slot 1 another hash, with the right check bits.
func forge(medium *pmemtest.Medium) {
	medium.Flip(directoryAt, 1)
	medium.Flip(directoryAt+2, 1)
}

func TestGarbageThatPassesTheCheckBitsIsCaughtByItsNeighbours(t *testing.T) {
	medium, m := populated(pmem.DAX)
	forge(medium)
	medium.Overwrite(directoryAt+8, binary.LittleEndian.AppendUint64(nil, 12345))
	succeed(t, m.verify(must(pmem.OpenMedium(medium, smallStore))))
}

func TestScrubCatchesAnEntryWithTheWrongHash(t *testing.T) {
	medium, _ := populated(pmem.DAX)
	forge(medium)
	s := must(pmem.OpenMedium(medium, smallStore))
	scrubAll(s)
	succeed(t, s.Persist())
	for _, s := range []*pmem.Store{s, must(pmem.OpenMedium(medium, smallStore))} {
		if r := lookUp(s, "a"); r.presence != pmem.Damaged {
			t.Fatalf("the key is %v", r)
		}
	}
}

func TestAnUpdateThatCouldNotBeStoredLeavesTheSlotDamaged(t *testing.T) {
	medium, m := populated(pmem.DAX)
	slot, _, _ := m.store.Find([]byte("a"))
	m.store.Find([]byte("b"))
	medium.Poison(pmem.Span{Off: firstHeadAt, Len: 512})
	m.store.Promise(slot, paxos.Round{N: 1000})
	succeed(t, m.store.Persist())
	medium.Poison()
	if r := lookUp(must(pmem.OpenMedium(medium, smallStore)), "a"); r.presence != pmem.Damaged {
		t.Fatalf("the promise was forgotten: %v", r)
	}
}

func TestWalkShowsDamage(t *testing.T) {
	medium, m := populated(pmem.DAX)
	medium.Flip(firstHeadAt+40, 1)
	var damaged []pmem.Entry
	m.store.Walk(0, func(e pmem.Entry) bool {
		if e.Damaged {
			damaged = append(damaged, e)
		}
		return true
	})
	if len(damaged) != 1 || damaged[0].Key != nil || damaged[0].Hash != m.store.Hash([]byte("a")) {
		t.Fatalf("got %+v", damaged)
	}
}

// FuzzDamage lays any bytes over any place of a store, and cuts off its end.
func FuzzDamage(f *testing.F) {
	base, m := populated(pmem.DAX)
	f.Add(uint16(16), []byte{2}, uint16(0))
	f.Add(uint16(firstHeadAt), []byte{0xfe, 0xff}, uint16(0))
	f.Add(uint16(firstHeadAt+64+60), []byte{0xff, 0xff, 0xff, 0xff}, uint16(0))
	f.Add(uint16(tableAt), []byte{2, 0, 0, 0, 0, 0, 0, 0, 2, 0, 0, 0, 0xff}, uint16(0))
	f.Add(uint16(directoryAt), make([]byte, 2048), uint16(0))
	f.Add(uint16(0), []byte("creating"), uint16(30000))
	f.Fuzz(func(t *testing.T, off uint16, patch []byte, cut uint16) {
		b := slices.Clone(base.Bytes())
		copy(b[int(off)%len(b):], patch)
		b = b[:len(b)-int(cut)%len(b)&^7]
		s, err := pmem.OpenMedium(pmemtest.FromBytes(pmem.DAX, b), smallStore)
		if err != nil {
			return
		}
		scrubAll(s)
		// What no longer has a header is created anew, and a patched directory can be a valid one.
		created := s.Hash(nil) != m.store.Hash(nil)
		forged := !bytes.Equal(b[min(len(b), directoryAt):min(len(b), directoryAt+64)], base.Bytes()[directoryAt:directoryAt+64])
		if err := m.allows(observe(s), true); err != nil && !created && !forged {
			t.Fatal(err)
		}
		populate(s)
		succeed(t, audit(s, observe(s)))
	})
}

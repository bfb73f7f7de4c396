package pmem_test

import (
	"bytes"
	"fmt"
	"slices"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/pmem"
	"github.com/rmwpaxos/rmwpaxos/pmem/pmemtest"
)

func numbered(i int) []byte { return fmt.Appendf(nil, "key:%d", i) }

func numberedValue(i, size int) []byte { return bytes.Repeat(numbered(i), size)[:size] }

// fill takes slots for the numbered keys in [from, to), with values of the given size.
func fill(t testing.TB, s *pmem.Store, from, to, size int) {
	t.Helper()
	for i := from; i < to; i++ {
		slot, ok := s.Take(numbered(i), paxos.Round{N: 1})
		if !ok {
			t.Fatalf("full at key %d", i)
		}
		s.Vote(slot, paxos.Round{N: 1}, &paxos.State{Value: numberedValue(i, size)})
	}
	succeed(t, s.Persist())
}

func wantFilled(t testing.TB, s *pmem.Store, n, size int) {
	t.Helper()
	for i := range n {
		if r := lookUp(s, string(numbered(i))); r.value != string(numberedValue(i, size)) {
			t.Fatalf("key %d is %v", i, r)
		}
	}
	if s.Used() != n {
		t.Fatalf("%d slots are used, want %d", s.Used(), n)
	}
}

func TestEveryKeyAndValueSize(t *testing.T) {
	s := must(pmem.OpenMedium(pmemtest.New(pmem.Page), pmem.Options{Registers: 1, MaxValue: 200}))
	for keyLen := range paxos.MaxKey + 1 {
		key := bytes.Repeat([]byte{0xff}, keyLen)
		slot, _ := s.Take(key, paxos.Round{N: 1})
		for size := range 200 + paxos.EnvelopeRoom + 1 {
			value := numberedValue(size, size)
			s.Vote(slot, paxos.Round{N: 1}, &paxos.State{Value: value})
			succeed(t, s.Persist())
			if r := lookUp(s, string(key)); r.presence != pmem.Present || r.value != string(value) {
				t.Fatalf("a key of %d bytes with a value of %d is %v", keyLen, size, r)
			}
		}
		s.Free(slot)
	}
}

func TestGrowingKeepsEveryKeyAndFillsEverySlot(t *testing.T) {
	medium, filled := pmemtest.New(pmem.Page), 0
	for _, registers := range []int{1, 7, 9, 511, 512, 513, 1024, 1500, 20000} {
		s := must(pmem.OpenMedium(medium, pmem.Options{Registers: registers, MaxValue: 176}))
		fill(t, s, filled, registers, 192)
		filled = registers
		if _, ok := s.Take([]byte("one more"), paxos.Round{N: 1}); ok {
			t.Fatalf("%d registers hold more keys than that", registers)
		}
		if _, ok := s.Take(paxos.ConfigKey, paxos.Round{N: 1}); !ok {
			t.Fatal("no room for the config register")
		}
		wantFilled(t, must(pmem.OpenMedium(medium, pmem.Options{})), registers, 192)
	}
}

func TestAFullStoreReusesASlotFreedInTheSameBatch(t *testing.T) {
	_, m := populated(pmem.DAX)
	m.promise("c")
	if m.promise("d") {
		t.Fatal("a full store took a key")
	}
	if m.free("a"); !m.promise("d") {
		t.Fatal("full, although a slot was freed")
	}
}

func TestWalkGoesByHashAndAllowsChanges(t *testing.T) {
	s := must(pmem.OpenMedium(pmemtest.New(pmem.Page), pmem.Options{Registers: 700, MaxValue: 8}))
	fill(t, s, 0, 600, 8)
	var want []uint64
	for i := range 600 {
		want = append(want, s.Hash(numbered(i)))
	}
	slices.Sort(want)

	var got []uint64
	s.Walk(want[100], func(e pmem.Entry) bool {
		s.Find(numbered(0))
		got = append(got, s.Hash(e.Key))
		s.Free(e.Slot)
		succeed(t, s.Persist())
		return len(got) < 400
	})
	if !slices.Equal(got, want[100:500]) || s.Used() != 200 {
		t.Fatalf("walked %d slots in the wrong order, or left %d", len(got), s.Used())
	}
	s.Walk(paxos.HashLimit, func(e pmem.Entry) bool {
		t.Errorf("beyond the last hash: %+v", e)
		return false
	})
}

func TestKeysWithOneHashStayApart(t *testing.T) {
	s := must(pmem.OpenMedium(pmemtest.New(pmem.DAX), smallStore))
	twins := []string{"1uu0k9g3no", "3vyyyvdrl"}
	if s.Hash([]byte(twins[0])) != s.Hash([]byte(twins[1])) {
		t.Fatal("the hash function changed")
	}
	for i, key := range twins {
		if r := lookUp(s, key); r.presence != pmem.Missing {
			t.Fatalf("%s is %v before it is taken", key, r)
		}
		s.Take([]byte(key), paxos.Round{N: uint64(i + 1)})
	}
	for i, key := range twins {
		if r := lookUp(s, key); r.head.Ack.N != uint64(i+1) {
			t.Fatalf("%s is %v", key, r)
		}
	}
}

func TestWhatABatchCosts(t *testing.T) {
	type cost struct{ fences, lines, diskWrites int }
	for name, want := range map[string]cost{
		"promise": {2, 2, 1}, "small vote": {2, 3, 1}, "large vote": {2, 15, 1},
		"take a used slot": {2, 4, 1}, "free": {3, 6, 1}, "record": {2, 48, 1},
	} {
		var got cost
		for _, d := range lastingModes {
			medium, m := populated(d)
			// That leaves room in the ring, and nothing to flush.
			succeed(t, m.store.Close())
			m.store = must(pmem.OpenMedium(medium, smallStore))
			observe(m.store)
			fences, lines := medium.Fences(), medium.Lines()
			batches[name](m)
			m.persist()
			if m.persist(); d == pmem.DAX {
				got.fences, got.lines = medium.Fences()-fences, medium.Lines()-lines
			} else {
				got.diskWrites = medium.Fences() - fences
			}
		}
		if got != want {
			t.Errorf("%s: %+v, want %+v", name, got, want)
		}
	}
}

func TestWhatDoesNotFitIsNeverAcknowledged(t *testing.T) {
	medium, m := populated(pmem.DAX)
	m.store.SetRecord(make([]byte, pmem.MaxRecord+1))
	wantError(t, m.store.Persist(), "exceeds the limit")

	s := must(pmem.OpenMedium(medium, smallStore))
	s.Vote(1, paxos.Round{N: 99}, &paxos.State{Value: make([]byte, largeValue+paxos.EnvelopeRoom+1)})
	wantError(t, s.Persist(), "does not fit")

	m.store = must(pmem.OpenMedium(medium, smallStore))
	succeed(t, m.verify(m.store))
	for range 2 {
		m.setRecord(pmem.MaxRecord)
		m.vote(configKey, paxos.MaxConfig+paxos.EnvelopeRoom)
		m.persist()
		succeed(t, m.verify(must(pmem.OpenMedium(medium.Clone(), smallStore))))
	}
}

func TestOtherDataIsFormattedOnlyOnRequest(t *testing.T) {
	other := make([]byte, 1<<20)
	copy(other[900_000:], "someone's data")
	medium := pmemtest.FromBytes(pmem.DAX, other)
	_, err := pmem.OpenMedium(medium, smallStore)
	if wantError(t, err, "--format-device"); !bytes.Equal(medium.Bytes(), other) {
		t.Fatal("the refusal changed the medium")
	}
	format := smallStore
	format.FormatDevice = true
	m := populate(must(pmem.OpenMedium(medium, format)))
	// The flag may stay in a unit file.
	succeed(t, m.verify(must(pmem.OpenMedium(medium, format))))
}

func TestDurabilityNames(t *testing.T) {
	for _, d := range []pmem.Durability{pmem.Auto, pmem.DAX, pmem.Page, pmem.Volatile} {
		got := pmem.Durability(9)
		if succeed(t, got.UnmarshalText(must(d.MarshalText()))); got != d {
			t.Errorf("%v came back as %v", d, got)
		}
	}
	wantError(t, new(pmem.Durability).UnmarshalText([]byte("fsync")), `"fsync"`, "volatile")
}

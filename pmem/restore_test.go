package pmem_test

import (
	"bytes"
	"math/rand/v2"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/pmem"
	"github.com/rmwpaxos/rmwpaxos/pmem/pmemtest"
)

func TestACrashLeavesARestoredKeyDamagedOrWhole(t *testing.T) {
	older, newer := bytes.Repeat([]byte("older"), 60), bytes.Repeat([]byte("newer"), 60)
	for _, durability := range []pmem.Durability{pmem.DAX, pmem.Page} {
		for _, key := range [][]byte{[]byte("key"), paxos.ConfigKey} {
			for cut, whole := 1, false; !whole; cut++ {
				for seed := range uint64(8) {
					medium := pmemtest.New(durability)
					open := func() *pmem.Store {
						s, err := pmem.OpenMedium(medium, pmem.Options{Registers: 2})
						if err != nil {
							t.Fatal(err)
						}
						return s
					}
					s := open()
					slot, _ := s.Take(key, paxos.Round{N: 1, By: 1})
					if s.Vote(slot, paxos.Round{N: 1, By: 1}, &paxos.State{Value: older}); s.Persist() != nil {
						t.Fatal("the first vote is not stored")
					}
					// The fault goes away again, which must not bring the older vote back beside the newer.
					medium.Poison(pmem.Span{Off: int64(bytes.Index(medium.Bytes(), older)), Len: 1})
					s.Scrub(3)
					medium.Poison()

					medium.CutAt(cut)
					s.Restore(key, paxos.Round{N: 5, By: 2}, &paxos.State{Value: newer})
					whole = s.Persist() == nil && !medium.WasCut()
					medium.PowerCut(rand.New(rand.NewPCG(seed, uint64(cut))))

					s = open()
					slot, head, presence := s.Find(key)
					want := map[uint64][]byte{1: older, 5: newer}[head.Voted.N]
					if presence == pmem.Present {
						if value, _ := s.AppendValue(nil, slot); want == nil || !bytes.Equal(value, want) {
							t.Fatalf("%v, cut at %d: the key has the vote %d and %q", durability, cut, head.Voted.N, value)
						}
					}
					if presence == pmem.Missing || whole && head.Voted.N != 5 {
						t.Fatalf("%v, cut at %d: the key is %d, with the vote %d", durability, cut, presence, head.Voted.N)
					}
				}
			}
		}
	}
}

// Formatting cells ends the batch, which here is between the new slot and its vote.
func TestARestoreThatFormatsCellsNeverLeavesTheKeyWithoutAVote(t *testing.T) {
	const formattedAtOnce = 512
	o, value := pmem.Options{Registers: 8, ValueRoom: (formattedAtOnce + 1) * 512}, bytes.Repeat([]byte("newer"), 60)
	for _, d := range lastingModes {
		base := pmemtest.New(d)
		s := must(pmem.OpenMedium(base, o))
		fill(t, s, 0, 4, formattedAtOnce*512/4)
		succeed(t, s.Close())
		base.Flip(firstHeadAt+40, 1)
		atEveryCut(base, func(medium *pmemtest.Medium, cut int) {
			s := must(pmem.OpenMedium(medium, o))
			if r := lookUp(s, string(numbered(0))); r.presence != pmem.Damaged {
				t.Fatalf("%v: the key starts as %v", d, r)
			}
			medium.CutAt(cut)
			s.Restore(numbered(0), paxos.Round{N: 5}, &paxos.State{Value: value})
			acknowledged := s.Persist() == nil
			killed := medium.Clone()
			killed.Kill()
			r := lookUp(must(pmem.OpenMedium(killed, o)), string(numbered(0)))
			if r.value != string(value) && (acknowledged || r.presence != pmem.Damaged) {
				t.Fatalf("%v, cut %d: the key is %v", d, cut, r)
			}
		})
	}
}

func TestARestoreCopesWithMoreLostSlotsThanABatchHolds(t *testing.T) {
	const lost = 1 << 16
	o, medium := pmem.Options{Registers: lost + 512, ValueRoom: 512}, pmemtest.New(pmem.Volatile)
	must(pmem.OpenMedium(medium, o))
	b := medium.Bytes()
	clear(b[directoryAt:][:lost*8])
	clear(b[directoryAt+o.Registers*8:][:lost*512])
	s := must(pmem.OpenMedium(medium, o))
	s.Restore([]byte("key"), paxos.Round{N: 5}, &paxos.State{Value: []byte("value")})
	succeed(t, s.Persist())
	if r := lookUp(s, "key"); r.value != "value" || len(s.Damage()) != lost {
		t.Fatalf("the key is %v, and %d slots are damaged", r, len(s.Damage()))
	}
}

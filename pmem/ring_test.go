package pmem_test

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/pmem"
	"github.com/rmwpaxos/rmwpaxos/pmem/pmemtest"
)

// Places in a populated store with Page durability.
const (
	block      = 4096
	anchorsAt  = 118784
	ringAt     = anchorsAt + 2*block
	ringBlocks = 10
)

// slowDisk keeps a store's tasks until a test runs them.
type slowDisk struct{ tasks []*pmem.Task }

func slow(s *pmem.Store) *slowDisk {
	d := &slowDisk{}
	s.Delegate(func(t *pmem.Task) { d.tasks = append(d.tasks, t) })
	return d
}

func (d *slowDisk) run(i int) {
	task := d.tasks[i]
	d.tasks = slices.Delete(d.tasks, i, i+1)
	task.Run()
}

func TestAStoreNeverWaitsForItsDisk(t *testing.T) {
	medium, m := populated(pmem.Page)
	disk, before, fences := slow(m.store), slices.Clone(medium.Bytes()), medium.Fences()
	succeed(t, m.store.Reset(42))
	m.expect(func(c *contents) { clear(c.registers) })
	m.store.Grow(pmem.Size{Registers: 100})
	var last pmem.Mark
	for !m.store.Backlogged() {
		m.vote(configKey, 4000)
		m.setRecord(8000)
		m.history = []contents{m.now()}
		last = must(m.store.Submit())
	}
	if durable := must(m.store.Poll()); durable >= last || medium.Fences() != fences || !bytes.Equal(medium.Bytes(), before) || !observe(m.store).equal(m.now()) {
		t.Fatalf("without the disk: %d of %d is durable, %d syncs, and the store shows %v", durable, last, medium.Fences()-fences, observe(m.store))
	}
	for must(m.store.Poll()) < last {
		disk.run(0)
	}
	medium.LoseUnflushed()
	if succeed(t, m.verify(must(pmem.OpenMedium(medium, smallStore)))); m.store.Backlogged() {
		t.Fatal("the backlog stays")
	}
}

// Writes and write-backs end in any order, and a crash comes at any step of them.
func TestRandomLivesOnASlowDisk(t *testing.T) {
	for seed := range 120 {
		rng, medium := newRand(seed), pmemtest.New(pmem.Page)
		m := newModel(must(pmem.OpenMedium(medium, smallStore)))
		for life := range 20 {
			disk := slow(m.store)
			// A batch is known by its mark, and by how much history there was before it.
			var marks []pmem.Mark
			var ends []int
			forgotten := 0
			for medium.CutAt(1 + rng.IntN(200)); !medium.WasCut(); {
				switch choice := rng.IntN(6); {
				case choice == 0:
					if mark, err := m.store.Submit(); err == nil {
						marks, ends = append(marks, mark), append(ends, forgotten+len(m.history)-1)
					}
				case choice <= 2 && len(disk.tasks) > 0:
					disk.run(rng.IntN(len(disk.tasks)))
				case choice == 3:
					for durable, err := m.store.Poll(); err == nil && len(marks) > 0 && marks[0] <= durable; marks, ends = marks[1:], ends[1:] {
						m.history, forgotten = m.history[ends[0]-forgotten:], ends[0]
					}
				default:
					m.randomChange(rng)
				}
				if got := observe(m.store); !medium.WasCut() && !got.equal(m.now()) {
					t.Fatalf("seed %d, life %d: the store shows %v, want %v", seed, life, got, m.now())
				}
			}
			if medium.Kill(); rng.IntN(2) == 0 {
				medium.PowerCut(rng)
			}
			m.store = must(pmem.OpenMedium(medium, smallStore))
			if err := m.verify(m.store); err != nil || m.store.Distrust() != "" {
				t.Fatalf("seed %d, life %d: %v, Distrust %q", seed, life, err, m.store.Distrust())
			}
			m.history = []contents{observe(m.store)}
		}
	}
}

func TestEveryCutOfALapOfTheRingAndOfClosing(t *testing.T) {
	base, before := populated(pmem.Page)
	atEveryCut(base, func(medium *pmemtest.Medium, cut int) {
		m := before.on(must(pmem.OpenMedium(medium, smallStore)))
		medium.CutAt(cut)
		m.setRecord(3000)
		for range ringBlocks / 2 {
			m.vote("a", largeValue)
			m.persist()
		}
		m.acknowledge(m.store.Close())
		afterCrashes(t, medium, smallStore, cut, m.verify)
	})
}

// unwritten is a file whose last batches are only in its ring, at the blocks that it returns.
func unwritten(t *testing.T, batches int) (_ *pmemtest.Medium, _ *model, blocks []int64) {
	medium, m := populated(pmem.Page)
	succeed(t, m.store.Close())
	m.store = must(pmem.OpenMedium(medium, smallStore))
	for range batches {
		before := slices.Clone(medium.Bytes())
		m.vote("a", largeValue)
		m.persist()
		for at := int64(ringAt); at < medium.Size(); at += block {
			if !bytes.Equal(before[at:at+block], medium.Bytes()[at:at+block]) {
				blocks = append(blocks, at)
			}
		}
	}
	medium.LoseUnflushed()
	return medium, m, blocks
}

func TestFlippingAnyByteOfTheRingCostsNothing(t *testing.T) {
	base, m, blocks := unwritten(t, 2)
	medium := base.Clone()
	for _, at := range append(blocks, anchorsAt, anchorsAt+block, 16<<10, 28<<10) {
		for off := at; off < at+block; off++ {
			medium.Become(base)
			medium.Flip(off, byte(off%255)+1)
			if s, err := pmem.OpenMedium(medium, pmem.Options{}); err != nil || !observe(s).equal(m.now()) || s.Distrust() != "" {
				t.Fatalf("byte %d: error %v, or the store differs", off, err)
			}
		}
	}
}

func TestAnyBlockOfTheRingMayBeLostOrUnreadable(t *testing.T) {
	base, m, _ := unwritten(t, 3)
	for at := int64(anchorsAt); at < base.Size(); at += block {
		zeroed, unreadable := base.Clone(), base.Clone()
		zeroed.Overwrite(at, make([]byte, block))
		unreadable.Poison(pmem.Span{Off: at, Len: 1})
		for _, medium := range []*pmemtest.Medium{zeroed, unreadable} {
			s, err := pmem.OpenMedium(medium, pmem.Options{})
			if err = errors.Join(err, m.verify(must(s, err))); err != nil || s.Distrust() != "" {
				t.Fatalf("block at %d: %v, Distrust %q", at, err, s.Distrust())
			}
		}
	}
}

func TestALostBatchIsDistrusted(t *testing.T) {
	base, _, blocks := unwritten(t, 3)
	for _, at := range blocks[2:4] {
		base.Flip(at+100, 1)
	}
	if report := must(pmem.Check(fileWith(t, base.Bytes()))); report.OK() {
		t.Fatalf("%+v", report)
	}
	atEveryCut(base, func(medium *pmemtest.Medium, cut int) {
		medium.CutAt(cut)
		_, _ = pmem.OpenMedium(medium, smallStore) // It is there to be cut.
		restarted := medium.Clone()
		restarted.PowerCut(newRand(cut))
		wantDistrustUntilReset(t, restarted, must(pmem.OpenMedium(restarted, smallStore)))
	})
}

func TestEveryCutOfLeavingTheRing(t *testing.T) {
	base, m, _ := unwritten(t, 2)
	atEveryCut(base, func(medium *pmemtest.Medium, cut int) {
		medium.CutAt(cut)
		after := m.on(nil)
		if s, err := pmem.OpenMedium(switched{medium, pmem.Volatile}, smallStore); err == nil {
			after.store = s
			after.vote("a", smallValue)
			after.persist()
		}
		restarted := medium.Clone()
		restarted.Kill()
		succeed(t, after.verify(must(pmem.OpenMedium(switched{restarted, pmem.Page}, smallStore))))
	})
}

func TestEveryCutOfAStartWithOneAnchorLost(t *testing.T) {
	for _, at := range []int64{anchorsAt, anchorsAt + block} {
		base, m, _ := unwritten(t, 2)
		base.Flip(at, 1)
		base.PowerCut(newRand(1))
		atEveryCut(base, func(medium *pmemtest.Medium, cut int) {
			medium.CutAt(cut)
			_, _ = pmem.OpenMedium(medium, smallStore) // It is there to be cut.
			// Only two words of an anchor change, so few power cuts tear it.
			for seed := range 60 {
				crashed.Become(medium)
				crashed.PowerCut(newRand(seed))
				s, err := pmem.OpenMedium(&crashed, smallStore)
				if err != nil || m.verify(s) != nil {
					t.Fatalf("cut %d, seed %d: error %v, or the store differs", cut, seed, err)
				}
			}
		})
	}
}

// The kernel fails to write a page back, and later reads it from the disk again.
func TestAHeadThatComesBackOlderIsDamage(t *testing.T) {
	medium, m := populated(pmem.Page)
	older := slices.Clone(medium.Bytes()[firstHeadAt:][:512])
	m.vote("a", smallValue)
	m.persist()
	if medium.Overwrite(firstHeadAt, older); lookUp(m.store, "a").presence != pmem.Damaged {
		t.Fatalf("the key is %v", lookUp(m.store, "a"))
	}
}

func TestAStoreAtRestLearnsOfAFailingDisk(t *testing.T) {
	medium, m := populated(pmem.Page)
	medium.CutAt(1)
	m.store.Rest()
	_, err := m.store.Poll()
	wantError(t, err, "can no longer be written")
}

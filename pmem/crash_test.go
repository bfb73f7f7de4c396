package pmem_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/pmem"
	"github.com/rmwpaxos/rmwpaxos/pmem/pmemtest"
)

// atEveryCut runs work on clones of base, cut off one step later each time, until it finishes.
func atEveryCut(base *pmemtest.Medium, work func(m *pmemtest.Medium, cut int)) {
	for cut, more := 1, true; more; cut++ {
		medium := base.Clone()
		work(medium, cut)
		more = medium.WasCut()
	}
}

// crashed spares each crash the memory of its own clone.
var crashed pmemtest.Medium

// afterCrashes opens what power cuts and kills leave of a medium, and lets verify judge each store.
func afterCrashes(t *testing.T, medium *pmemtest.Medium, o pmem.Options, cut int, verify func(*pmem.Store) error) {
	t.Helper()
	m := &crashed
	for seed := range 12 {
		rng := newRand(cut<<8 | seed)
		m.Become(medium)
		open := func() *pmem.Store {
			s, err := pmem.OpenMedium(m, o)
			if err == nil {
				err = verify(s)
			}
			if err != nil {
				t.Fatalf("cut %d, seed %d: %v", cut, seed, err)
			}
			return s
		}
		m.Kill()
		if seed%2 == 0 {
			m.PowerCut(rng)
		}
		if seed%3 == 0 {
			m.CutAt(1 + rng.IntN(12))
			if _, err := pmem.OpenMedium(m, o); err != nil && !errors.Is(err, pmemtest.ErrCut) {
				t.Fatalf("cut %d, seed %d, recovering: %v", cut, seed, err)
			}
			m.PowerCut(rng)
		}
		shown := observe(open())
		m.PowerCut(rng)
		if again := observe(open()); !again.equal(shown) {
			t.Fatalf("cut %d, seed %d: a store showed %v, and after a power cut %v", cut, seed, shown, again)
		}
	}
}

func (m *model) verify(s *pmem.Store) error {
	got := observe(s)
	return errors.Join(m.allows(got, false), audit(s, got))
}

var batches = map[string]func(*model){
	"promise":     func(m *model) { m.promise("a") },
	"small vote":  func(m *model) { m.vote("a", smallValue) },
	"large vote":  func(m *model) { m.vote(longKey, largeValue) },
	"config vote": func(m *model) { m.vote(configKey, 2000) },
	"updates of one slot": func(m *model) {
		m.vote("a", largeValue)
		m.promise("a")
		m.vote("a", 0)
		m.promise("a")
		m.promise("a")
	},
	"shrink and grow":     func(m *model) { m.vote(longKey, smallValue); m.vote("a", largeValue); m.vote("b", 400) },
	"take a used slot":    func(m *model) { m.promise("d") },
	"free":                func(m *model) { m.free("a") },
	"take, vote and free": func(m *model) { m.vote("d", largeValue); m.free("d") },
	"free and take again": func(m *model) { m.free("a"); m.vote("a", smallValue) },
	"free to make room":   func(m *model) { m.promise("c"); m.free("b"); m.vote("d", smallValue) },
	"free the config":     func(m *model) { m.free(configKey); m.promise(configKey) },
	"record":              func(m *model) { m.setRecord(1500) },
	"short record":        func(m *model) { m.setRecord(0); m.vote("a", smallValue) },
	"two batches":         func(m *model) { m.vote("d", smallValue); m.free("b"); m.persist(); m.free("d"); m.vote("c", 0) },
}

func forEachBatch(t *testing.T, check func(t *testing.T, medium *pmemtest.Medium, m *model, cut int)) {
	for _, d := range lastingModes {
		base, before := populated(d)
		for name, batch := range batches {
			t.Run(fmt.Sprint(d, "/", name), func(t *testing.T) {
				atEveryCut(base, func(medium *pmemtest.Medium, cut int) {
					m := before.on(must(pmem.OpenMedium(medium, smallStore)))
					medium.CutAt(cut)
					batch(m)
					m.persist()
					check(t, medium, m, cut)
				})
			})
		}
	}
}

func TestEveryCutOfABatch(t *testing.T) {
	forEachBatch(t, func(t *testing.T, medium *pmemtest.Medium, m *model, cut int) {
		afterCrashes(t, medium, smallStore, cut, m.verify)
	})
}

// Damage that strikes while the host is down must not undo what was acknowledged just before.
func TestEveryCutOfABatchThenALostSector(t *testing.T) {
	forEachBatch(t, func(t *testing.T, medium *pmemtest.Medium, m *model, cut int) {
		for seed := range 2 {
			down := medium.Clone()
			down.PowerCut(newRand(cut<<8 | seed))
			for _, off := range []int64{0, 512, 9216, 20480, 20992, directoryAt, firstHeadAt, firstHeadAt + 512, firstHeadAt + 1024, firstHeadAt + 1536, tableAt, cellsAt} {
				hit := &crashed
				hit.Become(down)
				hit.Overwrite(off, make([]byte, 512))
				s, err := pmem.OpenMedium(hit, pmem.Options{})
				if err != nil && medium.WasCut() {
					wantError(t, err, "member replace") // One copy was torn, and the other is lost.
				} else if err = errors.Join(err, m.allows(observe(must(s, err)), true)); err != nil {
					t.Fatalf("cut %d, seed %d, sector at %d: %v", cut, seed, off, err)
				}
			}
		}
	})
}

func TestEveryCutOfCreating(t *testing.T) {
	for _, d := range lastingModes {
		atEveryCut(pmemtest.New(d), func(medium *pmemtest.Medium, cut int) {
			medium.CutAt(cut)
			if _, err := pmem.OpenMedium(medium, smallStore); (err != nil) != medium.WasCut() {
				t.Fatalf("%v, cut %d: error %v", d, cut, err)
			}
			afterCrashes(t, medium, smallStore, cut, (&model{history: []contents{{}}}).verify)
		})
	}
}

func TestEveryCutOfGrowing(t *testing.T) {
	for _, d := range lastingModes {
		base, m := populated(d)
		atEveryCut(base, func(medium *pmemtest.Medium, cut int) {
			medium.CutAt(cut)
			_, err := pmem.OpenMedium(medium, pmem.Options{Registers: 19})
			afterCrashes(t, medium, pmem.Options{}, cut, func(s *pmem.Store) error {
				if s.Slots() != 19 && (err == nil || s.Slots() != 4) {
					return fmt.Errorf("%v: %d registers", d, s.Slots())
				}
				return m.verify(s)
			})
			afterCrashes(t, medium, pmem.Options{Registers: 27}, cut, m.verify)
		})
	}
}

func TestEveryCutOfReset(t *testing.T) {
	for _, d := range lastingModes {
		base, m := populated(d)
		oldHash := m.store.Hash(nil)
		atEveryCut(base, func(medium *pmemtest.Medium, cut int) {
			s := must(pmem.OpenMedium(medium, smallStore))
			medium.CutAt(cut)
			err := s.Reset(43)
			afterCrashes(t, medium, smallStore, cut, func(s *pmem.Store) error {
				want := m.now()
				if err == nil || s.Hash(nil) != oldHash {
					want.registers = nil
				}
				return (&model{history: []contents{want}}).verify(s)
			})
		})
	}
}

func TestEveryCutOfChangingMaxValue(t *testing.T) {
	for _, d := range lastingModes {
		base := pmemtest.New(d)
		m := newModel(must(pmem.OpenMedium(base, pmem.Options{Registers: 12, MaxValue: 64})))
		m.setRecord(100)
		m.persist()
		atEveryCut(base, func(medium *pmemtest.Medium, cut int) {
			medium.CutAt(cut)
			_, err := pmem.OpenMedium(medium, pmem.Options{MaxValue: 200})
			afterCrashes(t, medium, pmem.Options{}, cut, func(s *pmem.Store) error {
				if s.MaxValue() != 200 && (err == nil || s.MaxValue() != 64) {
					return fmt.Errorf("%v: MaxValue %d", d, s.MaxValue())
				}
				return m.verify(s)
			})
		})
	}
}

func (m *model) randomOperation(rng *rand.Rand) {
	if rng.IntN(5) == 0 {
		m.persist()
	} else {
		m.randomChange(rng)
	}
}

func (m *model) randomChange(rng *rand.Rand) {
	key := keys[rng.IntN(len(keys))]
	switch rng.IntN(8) {
	case 0, 1:
		m.promise(key)
	case 2, 3:
		m.vote(key, rng.IntN(200))
	case 4:
		m.vote(key, rng.IntN(largeValue))
	case 5, 6:
		m.free(key)
	default:
		m.setRecord(rng.IntN(1200))
		m.store.Scrub(3)
	}
}

// Here a store goes on after each crash, on top of whatever the earlier ones left unflushed.
func TestRandomLives(t *testing.T) {
	for seed := range 300 {
		rng := newRand(seed)
		medium := pmemtest.New(lastingModes[seed%2])
		m := newModel(must(pmem.OpenMedium(medium, smallStore)))
		for life := range 30 {
			medium.CutAt(1 + rng.IntN(80))
			for !medium.WasCut() {
				m.randomOperation(rng)
				if got := observe(m.store); !medium.WasCut() && !got.equal(m.now()) {
					t.Fatalf("seed %d, life %d: the store shows %v, want %v", seed, life, got, m.now())
				}
			}
			if medium.Kill(); rng.IntN(2) == 0 {
				medium.PowerCut(rng)
			}
			m.store = must(pmem.OpenMedium(medium, smallStore))
			if err := m.verify(m.store); err != nil {
				t.Fatalf("seed %d, life %d: %v", seed, life, err)
			}
			m.history = []contents{observe(m.store)}
		}
	}
}

func TestAFailedPersistIsFinal(t *testing.T) {
	medium, m := populated(pmem.Page)
	m.promise("a")
	medium.CutAt(1)
	wantError(t, m.store.Persist(), "can no longer be written")
	medium.Kill()
	if err := m.store.Persist(); !errors.Is(err, pmemtest.ErrCut) || !m.store.Dirty() {
		t.Fatalf("once the medium works again, Persist gives %v and Dirty %t", err, m.store.Dirty())
	}
}

package pmem_test

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/pmem"
	"github.com/rmwpaxos/rmwpaxos/pmem/pmemtest"
)

type parts []*pmem.Store

func (p parts) of(key string) *pmem.Store { return p[paxos.LoopOf(p[0].Hash([]byte(key)), len(p))] }

// splitSlowly gives the parts one slow disk.
func splitSlowly(s *pmem.Store, n int) (parts, *slowDisk) {
	p, d := s.Split(n), &slowDisk{}
	for _, part := range p {
		part.Delegate(func(t *pmem.Task) { d.tasks = append(d.tasks, t) })
	}
	return p, d
}

// progress is how far the floor and each key have come in a model's history.
type progress struct {
	mark  pmem.Mark
	floor int
	keys  map[string]int
}

// splitModel drives the parts of a store in turns. Its history is never cut, since each part acknowledges on its own.
type splitModel struct {
	*model
	parts              parts
	disk               *slowDisk
	submitted, durable progress
	waiting            []progress
}

func newSplitModel(s *pmem.Store, round uint64, n int) *splitModel {
	m := &splitModel{model: newModel(s), submitted: progress{keys: map[string]int{}}}
	m.round = max(round, s.Floor())
	m.parts, m.disk = splitSlowly(s, n)
	return m
}

func (m *splitModel) submit(part *pmem.Store) {
	mark, err := part.Submit()
	if err != nil {
		return
	}
	now := len(m.history) - 1
	m.submitted = progress{mark, now, maps.Clone(m.submitted.keys)}
	for _, key := range keys {
		if m.parts.of(key) == part {
			m.submitted.keys[key] = now
		}
	}
	m.waiting = append(m.waiting, m.submitted)
	m.poll(part)
}

func (m *splitModel) poll(part *pmem.Store) {
	durable, err := part.Poll()
	for i, p := range slices.Backward(m.waiting) {
		if err == nil && p.mark <= durable {
			m.durable, m.waiting = p, m.waiting[i+1:]
			return
		}
	}
}

func (m *splitModel) step(rng *rand.Rand) error {
	key, part := keys[rng.IntN(len(keys))], m.parts[rng.IntN(len(m.parts))]
	switch m.store = m.parts.of(key); rng.IntN(16) {
	case 0, 1, 2:
		m.submit(part)
	case 3:
		m.poll(part)
	case 4, 5:
		if len(m.disk.tasks) > 0 {
			m.disk.run(rng.IntN(len(m.disk.tasks)))
		}
	case 6, 7:
		if !m.promise(key) && m.parts[0].Used() < m.parts[0].Slots() && !m.store.Contended() {
			return fmt.Errorf("full at %d keys", m.parts[0].Used())
		}
	case 8, 9, 10, 11:
		m.vote(key, rng.IntN(largeValue))
	case 12, 13, 14:
		m.free(key)
	default:
		if rng.IntN(4) == 0 {
			m.expect(func(c *contents) { clear(c.registers) })
			return m.parts[0].Reset(rng.Uint64())
		}
		floor := m.nextRound().N + rng.Uint64N(10_000)
		part.RaiseFloor(floor)
		m.round = floor
		m.expect(func(c *contents) { c.floor = floor })
	}
	return nil
}

// shows checks each key in its part, and the whole store through the first.
func (m *splitModel) shows() error {
	for _, key := range keys {
		if got, want := lookUp(m.parts.of(key), key), m.now().registers[key]; got != want {
			return fmt.Errorf("key %.8q is %v, want %v", key, got, want)
		}
	}
	dirty := func() (list []bool) {
		for _, part := range m.parts {
			list = append(list, part.Dirty())
		}
		return list
	}
	before, s := dirty(), m.parts[0]
	err := audit(s, m.now())
	if !slices.Equal(dirty(), before) || s.Floor() != m.now().floor {
		return fmt.Errorf("a scrub has mended something, or the floor is %d and not %d", s.Floor(), m.now().floor)
	}
	s.Walk(0, func(e pmem.Entry) bool {
		if value, _ := s.AppendValue(nil, e.Slot); string(value) != m.now().registers[string(e.Key)].value {
			err = fmt.Errorf("the first part shows another value for %.8q", e.Key)
		}
		return true
	})
	return err
}

func (m *splitModel) verify(s *pmem.Store) error {
	got := observe(s)
	if want := m.history[m.durable.floor].floor; got.floor < want || got.floor > m.now().floor+4096 {
		return fmt.Errorf("floor %d, acknowledged %d, shown %d", got.floor, want, m.now().floor)
	}
	for _, key := range keys {
		r, since := got.registers[key], m.history[m.durable.keys[key]:]
		if !slices.ContainsFunc(since, func(c contents) bool {
			return c.registers[key] == r && (r.presence != pmem.Missing || got.floor >= c.floor)
		}) {
			return fmt.Errorf("key %.8q is %v at floor %d, acknowledged %v", key, r, got.floor, since[0].registers[key])
		}
	}
	return audit(s, got)
}

func TestPartsAtEveryCut(t *testing.T) {
	for seed := range 4 {
		base, before := populated(lastingModes[seed%2])
		atEveryCut(base, func(medium *pmemtest.Medium, cut int) {
			rng, m := newRand(seed), newSplitModel(must(pmem.OpenMedium(medium, smallStore)), before.round, 2+seed)
			medium.CutAt(cut)
			for i := 0; i < 50 && !medium.WasCut(); i++ {
				_ = m.step(rng) // The other test judges that.
			}
			afterCrashes(t, medium, smallStore, cut, m.verify)
		})
	}
}

// Each life has another number of parts.
func TestPartsInRandomLives(t *testing.T) {
	for seed := range 200 {
		rng, medium := newRand(seed), pmemtest.New(lastingModes[seed%2])
		s, round := must(pmem.OpenMedium(medium, smallStore)), uint64(0)
		for life := range 10 {
			m := newSplitModel(s, round, 1+rng.IntN(5))
			for medium.CutAt(1 + rng.IntN(200)); !medium.WasCut(); {
				err := m.step(rng)
				if rng.IntN(2) == 0 {
					err = errors.Join(err, m.shows())
				}
				if err != nil && !medium.WasCut() {
					t.Fatalf("seed %d, life %d: %v", seed, life, err)
				}
			}
			// The medium works again, and the parts that have not heard of the failure go on.
			medium.Kill()
			for range rng.IntN(20) {
				_ = m.step(rng) // What a failed store shows is void.
			}
			for i, part := range m.parts {
				if _, err := part.Submit(); !errors.Is(err, pmemtest.ErrCut) {
					t.Fatalf("seed %d, life %d: after a failure, part %d gives %v", seed, life, i, err)
				}
			}
			if rng.IntN(3) > 0 {
				medium.PowerCut(rng)
			}
			s, round = must(pmem.OpenMedium(medium, smallStore)), m.round
			if err := m.verify(s); err != nil {
				t.Fatalf("seed %d, life %d: %v", seed, life, err)
			}
		}
	}
}

package pmem_test

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/pmem"
	"github.com/rmwpaxos/rmwpaxos/pmem/pmemtest"
)

const (
	smallValue = 24
	largeValue = 700 // outside the head, and across sectors
)

var (
	smallStore   = pmem.Options{Registers: 4, MaxValue: largeValue}
	lastingModes = []pmem.Durability{pmem.DAX, pmem.Page}

	configKey = string(paxos.ConfigKey)
	longKey   = strings.Repeat("k", paxos.MaxKey)
	keys      = []string{"a", "b", "c", "d", "", longKey, configKey}
)

func newRand(seed int) *rand.Rand { return rand.New(rand.NewPCG(uint64(seed), 0)) }

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func succeed(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Fatalf("got error %v, want one with %q", err, part)
		}
	}
}

type register struct {
	presence pmem.Presence
	head     pmem.Head
	value    string
}

func (r register) String() string {
	return fmt.Sprintf("{presence %d %+v %.12q}", r.presence, r.head, r.value)
}

func lookUp(s *pmem.Store, key string) register {
	slot, head, presence := s.Find([]byte(key))
	if presence != pmem.Present {
		return register{presence: presence}
	}
	value, ok := s.AppendValue(nil, slot)
	if !ok {
		return register{presence: pmem.Damaged}
	}
	return register{presence, head, string(value)}
}

// contents is all that a store shows. Missing keys are left out.
type contents struct {
	registers map[string]register
	floor     uint64
	record    string
}

func observe(s *pmem.Store) contents {
	c := contents{map[string]register{}, s.Floor(), string(s.Record())}
	for _, key := range keys {
		if r := lookUp(s, key); r.presence != pmem.Missing {
			c.registers[key] = r
		}
	}
	return c
}

func (c contents) equal(d contents) bool {
	return c.floor == d.floor && c.record == d.record && maps.Equal(c.registers, d.registers)
}

// model drives a store, and knows what a crash may leave of it.
type model struct {
	store *pmem.Store
	round uint64
	// history starts with what was last acknowledged, and has what each later operation should give.
	history []contents
}

func newModel(s *pmem.Store) *model {
	return &model{store: s, history: []contents{observe(s)}}
}

func (m *model) on(s *pmem.Store) *model {
	return &model{store: s, round: m.round, history: slices.Clone(m.history)}
}

func (m *model) now() contents { return m.history[len(m.history)-1] }

func (m *model) expect(change func(*contents)) {
	next := m.now()
	next.registers = maps.Clone(next.registers)
	change(&next)
	m.history = append(m.history, next)
}

func (m *model) nextRound() paxos.Round {
	m.round += 2
	return paxos.Round{N: m.round, By: paxos.ProposerID(m.round * 0x0101010101010101)}
}

// promise takes a slot if the key needs one, and reports whether the key has one then.
func (m *model) promise(key string) bool {
	ack := m.nextRound()
	switch slot, _, presence := m.store.Find([]byte(key)); presence {
	case pmem.Present:
		m.store.Promise(slot, ack)
	case pmem.Missing:
		if _, ok := m.store.Take([]byte(key), ack); !ok {
			return false
		}
	default:
		return false
	}
	m.expect(func(c *contents) {
		r := c.registers[key]
		r.presence, r.head.Ack = pmem.Present, ack
		c.registers[key] = r
	})
	return true
}

func (m *model) vote(key string, size int) {
	if _, _, presence := m.store.Find([]byte(key)); presence != pmem.Present && !m.promise(key) {
		return
	}
	slot, _, presence := m.store.Find([]byte(key))
	if presence != pmem.Present {
		return // The medium was cut off.
	}
	round := m.nextRound()
	state := paxos.State{
		Version: round.N + 100, Value: bytes.Repeat([]byte{byte(round.N) | 1}, size),
		Cur:  paxos.ReqID{Proposer: round.By + 1, Seq: round.N + 2, Lane: uint16(round.N + 3)},
		Prev: paxos.ReqID{Proposer: round.By + 4, Seq: round.N + 5, Lane: uint16(round.N + 6)},
	}
	if !m.store.Vote(slot, round, &state) {
		return
	}
	m.expect(func(c *contents) {
		head := pmem.Head{Ack: round.Next(), Voted: round, Version: state.Version, Cur: state.Cur, Prev: state.Prev, ValueLen: size}
		c.registers[key] = register{pmem.Present, head, string(state.Value)}
	})
}

func (m *model) free(key string) {
	if slot, _, presence := m.store.Find([]byte(key)); presence == pmem.Present {
		floor := m.nextRound().N
		m.store.RaiseFloor(floor)
		m.store.Free(slot)
		m.expect(func(c *contents) {
			c.floor = floor
			delete(c.registers, key)
		})
	}
}

func (m *model) setRecord(size int) {
	record := bytes.Repeat([]byte{byte(m.nextRound().N) | 1}, size)
	m.store.SetRecord(record)
	m.expect(func(c *contents) { c.record = string(record) })
}

func (m *model) persist() { m.acknowledge(m.store.Persist()) }

func (m *model) acknowledge(err error) {
	if err == nil {
		m.history = []contents{m.now()}
	}
}

// allows says why a store cannot hold got after a crash, if it cannot.
func (m *model) allows(got contents, damage bool) error {
	if !slices.ContainsFunc(m.history, func(c contents) bool { return c.floor == got.floor }) {
		return fmt.Errorf("floor %d, acknowledged %d", got.floor, m.history[0].floor)
	}
	if !slices.ContainsFunc(m.history, func(c contents) bool { return c.record == got.record }) {
		return fmt.Errorf("record %.12q, acknowledged %.12q", got.record, m.history[0].record)
	}
	for _, key := range keys {
		r, acknowledged := got.registers[key], m.history[0].registers[key]
		if damage && r.presence == pmem.Damaged {
			continue
		}
		// A key that lost its slot must have left its promise in the floor.
		possible := func(c contents) bool {
			return c.registers[key] == r && (r.presence != pmem.Missing || acknowledged.presence == pmem.Missing || got.floor >= c.floor)
		}
		if !slices.ContainsFunc(m.history, possible) {
			return fmt.Errorf("key %.8q is %v at floor %d, acknowledged %v", key, r, got.floor, acknowledged)
		}
	}
	return nil
}

// audit checks that Walk, Used and Scrub agree with Find, in a store without damage.
func audit(s *pmem.Store, want contents) error {
	walked := map[string]pmem.Head{}
	var err error
	s.Walk(0, func(e pmem.Entry) bool {
		if _, twice := walked[string(e.Key)]; twice || e.Damaged || e.Head != want.registers[string(e.Key)].head {
			err = fmt.Errorf("Walk yields %+v (twice: %t)", e, twice)
		}
		walked[string(e.Key)] = e.Head
		return true
	})
	used := len(want.registers)
	if _, ok := want.registers[configKey]; ok {
		used--
	}
	if len(walked) != used || s.Used() != used {
		return fmt.Errorf("%d keys, %d walked, %d used", used, len(walked), s.Used())
	}
	if inCells := cellBytes(s, want); s.Usage().ValueUsed != inCells {
		return fmt.Errorf("the values take %d bytes of cells, and %d are claimed", inCells, s.Usage().ValueUsed)
	}
	wasDirty := s.Dirty()
	scrubAll(s)
	if len(s.Damage()) > 0 || s.Dirty() != wasDirty {
		return fmt.Errorf("Scrub found something: damage %v, dirty %t", s.Damage(), s.Dirty())
	}
	return err
}

// cellBytes goes by docs/formats/data-file.md. Only the values of a file of version 1 may have no cells at all.
func cellBytes(s *pmem.Store, c contents) (n int64) {
	for key, r := range c.registers {
		if key != configKey && len(r.value) > (512-(40+len(key)+31)/32*32)/2-64 && (s.Usage().OwnRoom == 0 || len(r.value) > largeValue+paxos.EnvelopeRoom) {
			n += int64(len(r.value)+511) / 512 * 512
		}
	}
	return n
}

func scrubAll(s *pmem.Store) {
	for wrapped := false; !wrapped; {
		wrapped = s.Scrub(5)
	}
}

// populate leaves every kind of slot, each with an older state beside the current one.
func populate(s *pmem.Store) *model {
	m := newModel(s)
	m.acknowledge(s.Reset(42))
	for range 2 {
		m.vote("a", smallValue)
		m.vote(longKey, largeValue)
		m.vote(configKey, 300)
		m.promise("a")
		m.promise("b")
		m.vote("c", smallValue)
		m.setRecord(600)
		m.persist()
		m.free("c")
		m.persist()
	}
	return m
}

func populated(d pmem.Durability) (*pmemtest.Medium, *model) {
	medium := pmemtest.New(d)
	return medium, populate(must(pmem.OpenMedium(medium, smallStore)))
}

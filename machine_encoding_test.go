package rmwpaxos

import (
	"bytes"
	"encoding/gob"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"math/big"
	"math/rand/v2"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register/registertest"
)

type loggingEngine struct {
	*registertest.Engine
	lines strings.Builder
}

func (e *loggingEngine) Log() *slog.Logger { return slog.New(slog.NewTextHandler(&e.lines, nil)) }

// machineTrial applies some commands to an absent key, and returns the first error.
type machineTrial func(*testing.T, *DB) error

func commands[S any](step func(*S, int) (int, error), options ...MachineOptions[S]) machineTrial {
	return func(t *testing.T, db *DB) error {
		machine := NewMachine(db, "k", step, append(options, MachineOptions[S]{})[0])
		for _, n := range []int{5, 7, 7, 5, 9} {
			if _, err := machine.Apply(t.Context(), n); err != nil {
				return err
			}
		}
		return nil
	}
}

// changes is commands for a step without a result.
func changes[S any](change func(*S, int), options ...MachineOptions[S]) machineTrial {
	return commands(func(s *S, n int) (int, error) {
		change(s, n)
		return 0, nil
	}, options...)
}

// holding is a machine whose commands set the state to value.
func holding[S any](value S) machineTrial { return changes(func(s *S, _ int) { *s = value }) }

func gobEncoding[S any]() MachineOptions[S] {
	return MachineOptions[S]{
		Encode: func(s S) ([]byte, error) {
			var data bytes.Buffer
			err := gob.NewEncoder(&data).Encode(s)
			return data.Bytes(), err
		},
		Decode: func(data []byte) (s S, err error) {
			err = gob.NewDecoder(bytes.NewReader(data)).Decode(&s)
			return s, err
		},
	}
}

type (
	hidden struct{ balance int }
	mixed  struct{ Version, balance int }
	named  struct {
		Version int
		owner   string
		closed  bool
		entries map[int]bool
	}
	left  struct{ N int }
	right struct{ N int }
	// stamped has the MarshalJSON of time.Time, which knows nothing of N.
	stamped struct {
		time.Time
		N int
	}
	// writeOnly has no UnmarshalJSON.
	writeOnly struct{ n int }
)

func (w writeOnly) MarshalJSON() ([]byte, error) { return json.Marshal(map[string]int{"n": w.n}) }

func TestMachineRefusesAStateThatItsEncodingCannotKeep(t *testing.T) {
	type guarded struct {
		sync.Mutex
		hidden
	}
	type timed struct {
		At      time.Time
		Nonce   uint64
		balance int
	}
	for name, c := range map[string]struct {
		trial machineTrial
		cause string
	}{
		"unexported":       {changes(func(s *hidden, n int) { s.balance += n }), "hidden.balance"},
		"behind a pointer": {holding(&hidden{1}), "hidden.balance"},
		"nested":           {holding(struct{ Accounts map[string][]*hidden }{map[string][]*hidden{"a": {{1}}}}), ".Accounts[][].balance"},
		"embedded":         {changes(func(s *guarded, _ int) { s.balance = 1 }), "guarded.hidden.balance"},
		"atomic":           {changes(func(s *struct{ N atomic.Int64 }, n int) { s.N.Add(int64(n)) }), ".N.v"},
		"in an interface":  {holding[any](hidden{1}), ".balance"},
		"ambiguous": {holding(struct {
			left
			right
		}{left: left{1}}), ".left.N"},
		"not UTF-8":     {holding([]string{"\xff"}), "[]string[] comes back changed"},
		"key not UTF-8": {holding(map[string]int{"\xff": 1}), "comes back changed"},
		"large integer": {holding(map[string]any{"id": int64(1<<53 + 1)}), "comes back changed"},
		"undecodable":   {holding(struct{ Err error }{errors.New("x")}), "cannot be decoded again"},

		"summed beside exported":  {changes(func(s *mixed, n int) { s.Version, s.balance = s.Version+1, s.balance+n }), "mixed.balance is not stored"},
		"beside clock and chance": {changes(func(s *timed, n int) { s.At, s.Nonce, s.balance = time.Now(), rand.Uint64(), s.balance+n }), "timed.balance"},
		"only the command":        {changes(func(s *named, n int) { s.entries = map[int]bool{n: true} }), "named.entries"},
		"a guard": {commands(func(s *named, _ int) (int, error) {
			if s.closed {
				return 0, errors.New("closed")
			}
			s.closed = true
			return 0, nil
		}), "named.closed"},
		"initial":            {commands(func(s *mixed, _ int) (int, error) { return s.balance, nil }, MachineOptions[mixed]{Initial: func() mixed { return mixed{0, 1} }}), "mixed.balance"},
		"gob":                {commands(func(s *mixed, n int) (int, error) { s.balance += n + 1; return s.balance, nil }, gobEncoding[mixed]()), "mixed.balance"},
		"promoted marshaler": {changes(func(s *stamped, n int) { s.N += n }), "stamped.N"},
		"half a marshaler":   {changes(func(s *writeOnly, n int) { s.n += n }), "writeOnly.n"},
	} {
		t.Run(name, func(t *testing.T) {
			db := memoryDB(t, registertest.New())
			if err := c.trial(t, db); err == nil || !strings.Contains(err.Error(), c.cause) {
				t.Errorf("got %v, want an error about %s", err, c.cause)
			}
			wantEqual(t, storedValue(db, "k").Kind, register.Absent)
		})
	}
}

// ring keeps the last three numbers, and comes back from its encoding turned to start at zero.
type ring struct {
	numbers [3]int
	head    int
}

func (r ring) MarshalJSON() ([]byte, error) {
	return json.Marshal(slices.Concat(r.numbers[r.head:], r.numbers[:r.head]))
}

func (r *ring) UnmarshalJSON(data []byte) error { return json.Unmarshal(data, &r.numbers) }

func TestMachineAcceptsTheStatesThatWork(t *testing.T) {
	type Node struct {
		*Node
		Children []*Node
		parent   *Node
	}
	type indexed struct {
		sync.Mutex
		Items []int
		index map[int]bool
		total int
	}
	type tagged struct {
		N     int
		Calls int `json:"-"`
		calls int `json:"-"`
	}
	type logged struct {
		N   int
		log *slog.Logger
	}
	var noNumbers []int
	shared := slog.Default()
	for name, c := range map[string]struct {
		trial machineTrial
		// warning names a field.
		warning string
	}{
		"untouched unexported": {trial: changes(func(s *mixed, n int) { s.Version += n })},
		"embedded unexported":  {trial: holding(struct{ left }{left{1}})},
		"tagged":               {trial: changes(func(s *tagged, n int) { s.N, s.Calls, s.calls = n, s.Calls+1, s.calls+1 })},
		"library types": {trial: holding(struct {
			At     time.Time
			ByTime map[time.Time]int
			Big    *big.Int
			Addr   netip.Addr
			URL    url.URL
			Raw    json.RawMessage
			Number json.Number
			Bytes  []byte
		}{time.Now(), map[time.Time]int{time.Now(): 1}, big.NewInt(-3), netip.MustParseAddr("::1"), url.URL{Host: "h"}, []byte("{ }"), "", []byte{0xff}})},
		"empty and nil": {trial: holding(struct {
			List []int       `json:",omitempty"`
			Map  map[int]int `json:",omitempty"`
			Null *[]int
			Any  any
		}{[]int{}, map[int]int{}, &noNumbers, noNumbers})},
		"interfaces": {trial: holding(map[string]any{"n": 1, "f": float32(0.1), "list": []string{"a"}, "struct": &left{1}, "at": time.Now(), "deep": []any{1, nil}})},
		"gob":        {trial: changes(func(s *map[int]*left, n int) { *s = map[int]*left{n: {n}, 0: {}} }, gobEncoding[map[int]*left]())},
		"an encoder that sorts": {trial: changes(func(s *[]int, n int) { *s = append(*s, n) }, MachineOptions[[]int]{
			Encode: func(s []int) ([]byte, error) { return json.Marshal(slices.Sorted(slices.Values(s))) },
		})},

		"an index built on demand": {commands(func(s *indexed, n int) (int, error) {
			s.Lock()
			defer s.Unlock()
			if s.index == nil {
				s.index = map[int]bool{}
				for _, item := range s.Items {
					s.index[item], s.total = true, s.total+item
				}
			}
			if !s.index[n] {
				s.Items, s.index[n], s.total = append(s.Items, n), true, s.total+n
			}
			return s.total, nil
		}), "indexed.index"},
		"scratch": {changes(func(s *mixed, n int) { s.Version, s.balance = s.Version+n, n }), "mixed.balance"},
		"scratch on one branch": {changes(func(s *named, n int) {
			if s.Version != n {
				s.Version, s.owner = n, fmt.Sprint(n)
			}
		}), "named.owner"},
		"scratch and chance": {commands(func(s *mixed, n int) (int, error) {
			s.Version, s.balance = s.Version+n, 1+rand.N(2)
			return s.balance, nil
		}), "mixed.balance"},
		"a step that panics on a repeat": {commands(func(s *mixed, n int) (int, error) {
			if s.balance != 0 && s.Version == 0 || s.Version > 100 {
				panic("repeated")
			}
			if n == 9 {
				s.Version = 100
			}
			s.Version, s.balance = s.Version+1, 1
			return 0, nil
		}), "mixed.balance"},
		"links to the parent": {changes(func(s *Node, _ int) { s.Children = append(s.Children, &Node{parent: s}) }), "Node.Children[].parent"},
		"a shared logger":     {changes(func(s *logged, n int) { s.N, s.log = n, shared }), ".log"},
		"a form of its own":   {changes(func(r *ring, n int) { r.numbers[r.head], r.head = n, (r.head+1)%3 }), "ring.head"},
	} {
		t.Run(name, func(t *testing.T) {
			engine := &loggingEngine{Engine: registertest.New()}
			wantError(t, c.trial(t, memoryDB(t, engine)), nil)
			if log := engine.lines.String(); !strings.Contains(log, c.warning) || strings.Count(log, "\n") != min(len(c.warning), 1) {
				t.Errorf("want one warning about %q if that is a field, got %q", c.warning, log)
			}
		})
	}
}

func TestARefusedStateLeavesTheStoredOne(t *testing.T) {
	db, ctx := memoryDB(t, registertest.New()), t.Context()
	machine := NewMachine(db, "k", func(s *named, owner string) (int, error) {
		if s.owner = owner; owner == "" {
			s.Version++
		}
		return s.Version, nil
	}, MachineOptions[named]{})
	wantEqual(t, succeeds(machine.Apply(ctx, "")), 1)
	version, err := machine.Apply(ctx, "ann")
	wantEqual(t, version == 0 && err != nil, true)
	wantRead(t, db, "k", []byte(`{"Version":1}`))
}

func BenchmarkMachineApply(b *testing.B) {
	type ledger struct{ Balances map[string]int }
	machine := NewMachine(memoryDB(b, registertest.New()), "k", func(l *ledger, n int) (int, error) {
		l.Balances[fmt.Sprint("account", n%20)]++
		return 0, nil
	}, MachineOptions[ledger]{Initial: func() ledger { return ledger{map[string]int{}} }})
	for n := 0; b.Loop(); n++ {
		succeeds(machine.Apply(b.Context(), n))
	}
}

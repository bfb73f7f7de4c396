package rmwpaxos

import (
	"context"
	"errors"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register/registertest"
)

func TestMachineStoresOnlyCommandsThatSucceedAndChange(t *testing.T) {
	writes, overdrawn := 0, errors.New("overdrawn")
	db, ctx := memoryDB(t, &faultyEngine{registertest.New(), func(_ context.Context, r *register.Request, serve func()) {
		if serve(); r.Wrote {
			writes++
		}
	}}), t.Context()
	type account struct{ Balance int }
	machine := NewMachine(db, "k", func(a *account, amount int) (int, error) {
		if a.Balance += amount; a.Balance < 0 {
			return a.Balance, overdrawn
		}
		return a.Balance, nil
	}, MachineOptions[account]{Initial: func() account { return account{10} }})

	wantEqual(t, succeeds(machine.Read(ctx)), account{10})
	wantEqual(t, succeeds(machine.Apply(ctx, 20)), 30)
	wantEqual(t, succeeds(machine.Apply(ctx, -25)), 5)
	wantError(t, errorOf(machine.Apply(ctx, -6)), overdrawn)
	wantEqual(t, succeeds(machine.Apply(ctx, 0)), 5)
	wantEqual(t, writes, 2)
	wantRead(t, db, "k", []byte(`{"Balance":5}`))

	wantError(t, db.Write(ctx, "k", []byte("text")), nil)
	wantError(t, errorOf(machine.Apply(ctx, 1)), ErrWrongType)
}

func TestMachineWithACodecThatAliasesAndGivesNil(t *testing.T) {
	same := func(data []byte) ([]byte, error) { return data, nil }
	machine := NewMachine(memoryDB(t, registertest.New()), "k", func(state *[]byte, edit func([]byte) []byte) (bool, error) {
		*state = edit(*state)
		return true, nil
	}, MachineOptions[[]byte]{Initial: func() []byte { return []byte("a") }, Encode: same, Decode: same})
	for range 2 {
		succeeds(machine.Apply(t.Context(), func(state []byte) []byte { return append(state[:0], state[0]+1) }))
	}
	wantEqual(t, string(succeeds(machine.Read(t.Context()))), "c")
	succeeds(machine.Apply(t.Context(), func([]byte) []byte { return nil }))
	wantEqual(t, string(succeeds(machine.Read(t.Context()))), "")
}

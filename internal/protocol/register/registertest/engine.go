// Package registertest has an unreplicated register.Engine, for testing those who use one.
package registertest

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/zeebo/xxh3"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// Engine keeps registers in a map. Set its fields before the first request.
type Engine struct {
	// MaxValue stands for --max-value.
	MaxValue int
	// Now is the wall clock.
	Now func() time.Time
	// NoVote makes it a replica that is no voter.
	NoVote bool

	mu      sync.Mutex
	batch   register.Batch
	states  map[string]paxos.State
	version uint64

	waits     []waiting
	witnesses []*register.Witness
}

// New returns an empty engine with the largest --max-value and the real clock.
func New() *Engine {
	return &Engine{MaxValue: paxos.MaxStoredValue, Now: time.Now, states: map[string]paxos.State{}}
}

// Do runs each request twice, first on a stale value, as a proposer may.
func (e *Engine) Do(_ context.Context, requests []*register.Request) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, r := range requests {
		if r.Err = register.CheckKey(r.Key); r.Err != nil {
			continue
		}
		for _, state := range []paxos.State{{}, e.states[string(r.Key)]} {
			env := register.Env{Time: register.Time{Now: e.Now().UnixMilli()}, Version: state.Version, Revision: state.Version, Next: e.version + 1}
			e.batch.Begin(state.Value, env, e.MaxValue)
			e.batch.Apply(r)
		}
		if !e.batch.Changed() {
			continue
		}
		var stored []byte
		if stored, e.version = e.batch.Result(nil); len(stored) == 0 {
			delete(e.states, string(r.Key))
		} else {
			e.states[string(r.Key)] = paxos.State{Version: e.version, Value: stored}
		}
		e.announce(r.Key, len(stored) == 0)
	}
}

// Scan returns keys in the order of their hashes.
func (e *Engine) Scan(_ context.Context, cursor uint64, count int) (keys [][]byte, next uint64, err error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	hash := func(key []byte) uint64 { return xxh3.Hash(key) % paxos.HashLimit }
	for key := range e.states {
		if hash([]byte(key)) >= cursor {
			keys = append(keys, []byte(key))
		}
	}
	slices.SortFunc(keys, func(a, b []byte) int { return int(hash(a)) - int(hash(b)) })
	if len(keys) > count {
		return keys[:count], hash(keys[count]), nil
	}
	return keys, 0, nil
}

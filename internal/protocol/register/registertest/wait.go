package registertest

import (
	"bytes"
	"context"
	"slices"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// waiting is a wait with a goroutine of its own.
type waiting struct {
	*register.Wait
	changed, ended chan struct{}
}

// Begin implements register.Waits.
func (e *Engine) Begin(w *register.Wait) { e.BeginThrough(e.Do, w) }

// BeginThrough is Begin with another Do for the runs, so that a test can disturb them.
func (e *Engine) BeginThrough(do func(context.Context, []*register.Request), wait *register.Wait) {
	w := waiting{wait, make(chan struct{}, 1), make(chan struct{}, 1)}
	e.mu.Lock()
	defer e.mu.Unlock()
	e.waits = append(e.waits, w)
	go func() {
		w.run(do)
		e.mu.Lock()
		e.waits = slices.DeleteFunc(e.waits, func(other waiting) bool { return other == w })
		e.mu.Unlock()
		w.Done()
	}()
}

func (w waiting) run(do func(context.Context, []*register.Request)) {
	var pause time.Duration
	r := register.Request{Key: w.Key, Mode: w.Mode, Op: register.OpFunc(func(old register.Value, env register.Env) (next register.Value, write bool) {
		if next, write, w.Over = w.Waiter.Step(old, env); write {
			old = next
		}
		pause = time.Duration(min(max(w.Waiter.Due(old, env)-env.Earliest(), 1), time.Hour.Milliseconds())) * time.Millisecond
		return next, write
	})}
	w.Parked = false
	for began := time.Now(); ; {
		w.Asked = time.Since(began)
		do(context.Background(), []*register.Request{&r})
		if w.Err, w.Over = r.Err, w.Over && r.Err == nil; w.Err != nil || w.Over {
			return
		}
		w.Park()
		select {
		case <-w.changed:
		case <-time.After(pause):
		case <-w.ended:
			return
		}
	}
}

// End implements register.Waits.
func (e *Engine) End(wait *register.Wait) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, w := range e.waits {
		if w.Wait == wait {
			signal(w.ended)
		}
	}
}

// Waiting counts the waits that have not ended, and the witnesses.
func (e *Engine) Waiting() int {
	e.mu.Lock()
	defer e.mu.Unlock()
	return len(e.waits) + len(e.witnesses)
}

// Summon implements register.Waits.
func (e *Engine) Summon(w *register.Witness) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	if !e.NoVote {
		e.witnesses = append(e.witnesses, w)
	}
	return !e.NoVote
}

// Dismiss implements register.Waits.
func (e *Engine) Dismiss(w *register.Witness) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.witnesses = slices.DeleteFunc(e.witnesses, func(other *register.Witness) bool { return other == w })
}

func (e *Engine) announce(key []byte, buried bool) {
	for _, w := range e.waits {
		if bytes.Equal(w.Key, key) {
			signal(w.changed)
		}
	}
	for _, w := range e.witnesses {
		if buried && bytes.Equal(w.Key, key) {
			w.Buried(e.version)
		}
	}
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

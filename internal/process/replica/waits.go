package replica

import (
	"context"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/prefix"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// Begin implements register.Waits.
func (r *Replica) Begin(w *register.Wait) { r.loop.Begin(w) }

// End implements register.Waits.
func (r *Replica) End(w *register.Wait) { r.loop.End(w) }

// Summon implements register.Waits.
func (r *Replica) Summon(w *register.Witness) bool { return r.loop.Summon(w) }

// Dismiss implements register.Waits.
func (r *Replica) Dismiss(w *register.Witness) { r.loop.Dismiss(w) }

// Follow is that of the loop.
func (r *Replica) Follow(ctx context.Context, keyPrefix string, yield func(prefix.Change) bool) error {
	return r.loop.Follow(ctx, keyPrefix, yield)
}

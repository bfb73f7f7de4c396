package replica

import (
	"context"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/prefix"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// Begin implements register.Waits.
func (r *Replica) Begin(w *register.Wait) { r.loop().Begin(w) }

// End implements register.Waits.
func (r *Replica) End(w *register.Wait) { r.loop().End(w) }

// Summon implements register.Waits.
func (r *Replica) Summon(w *register.Witness) bool { return r.loop().Summon(w) }

// Dismiss implements register.Waits.
func (r *Replica) Dismiss(w *register.Witness) { r.loop().Dismiss(w) }

// Follow is that of the loop.
func (r *Replica) Follow(ctx context.Context, keyPrefix string, yield func(prefix.Change) bool) error {
	for {
		following := r.loop()
		err := following.Follow(ctx, keyPrefix, yield)
		// A replica that is about to join may open its file anew. It has had no keys to tell of by then.
		if err == nil || ctx.Err() != nil || r.life.Err() != nil || following.Identity().Cluster != 0 {
			return err
		}
		time.Sleep(acceptPause)
	}
}

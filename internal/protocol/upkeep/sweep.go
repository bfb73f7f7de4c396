package upkeep

import (
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

const (
	// The sweep reads about sweepSectors at a time, and rests between these bounds.
	sweepSectors                 = 512
	minSweepPause, maxSweepPause = time.Millisecond, 250 * time.Millisecond
)

// Sweep frees the slots that no request will: expired values, promises that
// came to nothing, and tombstones that some voter missed.
func Sweep(h Host) error {
	for {
		var keys [][]byte
		pause := maxSweepPause
		err := whileVoting(h, func(c *core.Core) {
			keys, pause = c.Leftovers(sweepSectors)
		})
		if err != nil {
			return err
		}
		if len(keys) > 0 {
			// The vote commits an expiry, and a tombstone that all vote for is freed.
			_, _ = touch(h, register.Settle, keys) // a key that fails falls due again
			pause = 0
		}
		if err := h.Sleep(min(max(pause, minSweepPause), maxSweepPause)); err != nil {
			return err
		}
	}
}

package upkeep

import (
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

const (
	// Catching up compares at most listLimit keys per comparePause, and fetches at
	// most one key per fetchPause: about 25,000 and 5,000 a second.
	comparePause = 20 * time.Millisecond
	fetchPause   = 200 * time.Microsecond
	// A pass also runs every so many watch intervals, for votes that were simply lost.
	passEvery = int(time.Hour / watchInterval)
)

// CatchUp fetches what the member has missed: after a start, after a peer was
// out of reach, and once an hour. Quorums are right without it, but a member that
// lags costs reads a write-through when another fails.
func CatchUp(h Host) error {
	var reunions uint64
	untilPass := 0
	return every(h, watchInterval, func() error {
		status, err := statusOf(h)
		if err != nil || status.Standing != core.Voter || status.Config.Joint() || len(status.Config.Voters.Members) == 1 {
			return err
		}
		if untilPass--; untilPass > 0 && status.Core.Reunions == reunions {
			return nil
		}
		if err := catchUp(h); err != nil {
			return err
		}
		untilPass, reunions = passEvery, status.Core.Reunions
		return nil
	})
}

func catchUp(h Host) error {
	return walk(h, 0, paxos.HashLimit, func(listing core.Listing) error {
		// The pause comes first, so that votes on their way here have arrived.
		if err := h.Sleep(comparePause); err != nil {
			return err
		}
		var keys [][]byte
		err := whileVoting(h, func(c *core.Core) {
			for _, e := range listing.Entries {
				if missed, _ := c.Lacks(e); missed {
					keys = append(keys, e.Key)
				}
			}
		})
		if err != nil || len(keys) == 0 {
			return err
		}
		if err := settle(h, keys); err != nil {
			return err
		}
		if err := on(h, func(c *core.Core) { c.Upkeep().CaughtUp += uint64(len(keys)) }); err != nil {
			return err
		}
		return h.Sleep(time.Duration(len(keys)) * fetchPause)
	})
}

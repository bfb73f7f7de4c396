package upkeep

import (
	"slices"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/node"
	"github.com/rmwpaxos/rmwpaxos/internal/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/register"
)

const (
	// The sweep looks at about sweepBytes of slots per sweepInterval. While it finds
	// much to free it goes on after busyPause instead.
	sweepInterval = 250 * time.Millisecond
	sweepBytes    = 512 << 10
	// busyPause is also the time that a write under way gets to move a slot on.
	busyPause = 50 * time.Millisecond
)

// Sweep frees the slots that no request will: expired values, promises that
// came to nothing, and tombstones that some voter missed.
func Sweep(h Host) error {
	var cursor uint64
	return every(h, sweepInterval, func() error {
		for {
			var found []node.Leftover
			var count int
			err := whileVoting(h, func(n *node.Node) {
				count = max(8, sweepBytes/(n.Config().MaxValue+slotOverhead))
				found, cursor = n.Leftovers(cursor, count)
			})
			if err != nil || len(found) == 0 {
				return err
			}
			if swept, err := sweep(h, found); err != nil || 4*swept < count {
				return err
			}
		}
	})
}

func sweep(h Host, found []node.Leftover) (swept int, err error) {
	if err := h.Sleep(busyPause); err != nil {
		return 0, err
	}
	var keys [][]byte
	err = whileVoting(h, func(n *node.Node) {
		status := n.Status()
		// A tombstone stays until every voter has it, so voting on it is in vain while one is away.
		allVote := !slices.ContainsFunc(status.Config.Members(), func(m paxos.Member) bool { return !peerOf(status, m.ID).Voting })
		for _, l := range found {
			switch {
			case !n.Unchanged(l):
				continue
			case !l.Voted:
				n.Reclaim(l)
			case allVote || l.Expired && status.Quorum:
				keys = append(keys, l.Key)
			default:
				continue
			}
			swept++
		}
		n.Upkeep().Swept += uint64(swept)
	})
	if err != nil {
		return 0, err
	}
	// The vote commits an expiry, and a tombstone that all vote for is freed.
	_, err = touch(h, register.Settle, keys)
	return swept, err
}

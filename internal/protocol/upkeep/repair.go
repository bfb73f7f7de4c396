package upkeep

import (
	"slices"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/pmem"
)

const (
	// The scrub reads about scrubSectors per scrubInterval.
	scrubInterval = 250 * time.Millisecond
	scrubSectors  = 256
	// repairPause is the least time between two tries, each of which raises the epoch.
	repairPause = 2 * time.Second
)

// Repair scrubs the member's slots, and has the other voters take over those that are damaged.
func Repair(h Host) error {
	return every(h, scrubInterval, func() error {
		var status core.Status
		var damage []pmem.Damage
		err := whileVoting(h, func(c *core.Core) {
			c.Scrub(scrubSectors)
			if damage = slices.Clone(c.Damage()); len(damage) > 0 && c.CanMend() {
				status = c.Status()
			}
		})
		if err != nil || status.Member == 0 {
			return err
		}
		_ = repair(h, status, damage) // what is still damaged shows in the status, and is tried again
		return h.Sleep(repairPause)
	})
}

// repair makes damaged slots safe to forget: it has a quorum vote on their keys without them.
func repair(h Host, before core.Status, damage []pmem.Damage) error {
	// A promise that the slot has forgotten may still be in a proposer's hands.
	if err := RaiseEpoch(mending{h}, 0); err != nil {
		return err
	}
	seat, _ := before.Config.Member(before.Member)
	var repaired []pmem.Damage
	var keys [][]byte
	var failure error
	// floor covers the keys that the others have freed, and so do not vote on again.
	var floor uint64
	// A slot whose hash is lost could have held any key that has no other.
	walkedAll := false
	for _, d := range damage {
		var found [][]byte
		var err error
		switch {
		case d.Config:
			found = [][]byte{paxos.ConfigKey}
			err = restore(h, found)
		case d.HashKnown:
			found, err = settleDamaged(h, d.Hash, d.Hash+1, &floor)
		case !walkedAll:
			_, err = settleDamaged(h, 0, paxos.HashLimit, &floor)
			walkedAll = err == nil
		}
		if err != nil {
			// New damage needs another new epoch, so the rest has to wait for the next try.
			if now, _ := statusOf(h); now.Damaged > len(damage) {
				return err
			}
			failure = err
			continue
		}
		repaired, keys = append(repaired, d), append(keys, found...)
	}
	if len(repaired) == 0 {
		return failure
	}
	// An answer of "no slot" from before those votes must not make a quorum with this member's.
	if err := RaiseEpoch(h, 0); err != nil {
		return err
	}
	err := whileVoting(h, func(c *core.Core) {
		// Had the member left and come back meanwhile, these would be other slots now.
		if now, _ := c.Config().Member(before.Member); now != seat || c.Identity().Member != seat.ID {
			return
		}
		for _, d := range repaired {
			if slices.Contains(c.Damage(), d) {
				c.Discard(d, floor)
			}
			c.Upkeep().Repaired++
		}
	})
	if err != nil {
		return err
	}
	// A full store has only now got room for its copy.
	if err := settle(h, keys); err != nil {
		return err
	}
	if walkedAll {
		return catchUp(h)
	}
	return failure
}

// settleDamaged votes again on the keys in a range of hashes that this member
// abstains on, and returns those of the last listing. It raises floor to the listings'.
func settleDamaged(h Host, from, to uint64, floor *uint64) (keys [][]byte, err error) {
	err = walk(mending{h}, from, to, func(listing core.Listing) error {
		keys, *floor = nil, max(*floor, listing.Floor)
		err := on(h, func(c *core.Core) {
			for _, e := range listing.Entries {
				if _, damaged := c.Lacks(e); damaged && e.Voted != 0 {
					keys = append(keys, e.Key)
				}
			}
		})
		if err != nil {
			return err
		}
		return restore(h, keys)
	})
	return keys, err
}

// restore has a quorum hold damaged keys. The first vote gives this member a new
// copy, if it has room, so that it can be part of that quorum in the second.
func restore(h Host, keys [][]byte) error {
	if err := settle(mending{h}, keys); err != nil {
		return err
	}
	// Without that copy, insisting would be in vain.
	_, err := touch(h, register.Settle, keys)
	return err
}

package upkeep

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

const (
	// jointDwell is the least time spent with both sets of voters. It lets writes that
	// were interrupted under the old set learn their fate before that set is gone.
	jointDwell = 250 * time.Millisecond
	// moveWindow bounds the keys that are listed ahead, to be voted on in the order of the file.
	moveWindow = 1 << 18
	moveBatch  = 512

	watchInterval = 500 * time.Millisecond
	// takeoverAfter is how many intervals the first voter waits for a silent driver.
	takeoverAfter = 2
)

// errFinished ends a change that another member has completed.
var errFinished = errors.New("the change is complete")

// ChangeVoters adds and removes voters in one step, and returns once the new voters
// no longer need the old. It first completes a change that is under way.
//
// An error matches register.ErrUncertain if the change may still take effect. After any other it never does.
func ChangeVoters(h Host, add []paxos.Member, remove []paxos.MemberID) error {
	// A proposal that was sent outlives every later refusal.
	var proposed bool
	err := insist(h, func() error {
		next, err := draft(h, add, remove)
		if err != nil || next.Epoch == 0 {
			return err
		}
		err = agreeNoting(h, next, func(healing *paxos.Healing) { endExcuses(healing, add, remove) })
		proposed = proposed || !errors.Is(err, register.ErrUnavailable)
		return err
	})
	if err == nil && proposed {
		if err = finish(h); err == nil {
			// Until a quorum of the new voters has the configuration, they would go on asking the old.
			err = announce(h)
		}
	}
	if err != nil && proposed {
		return fmt.Errorf("%w: the change of voters was proposed, and may still take effect; stop no voter until `rmwpaxos status` shows its end (%s)",
			register.ErrUncertain, err.Error())
	}
	return err
}

// draft returns the configuration that begins a change, or the zero Config if there is nothing to change.
func draft(h Host, add []paxos.Member, remove []paxos.MemberID) (paxos.Config, error) {
	if err := finish(h); err != nil {
		// It has insisted already, so the cause is not wrapped for another round of that.
		return paxos.Config{}, fmt.Errorf("an earlier change of voters is not complete, and the members keep trying: %s", err.Error())
	}
	status, err := statusOf(h)
	config := status.Config
	switch {
	case err != nil:
		return config, err
	case config.Epoch == 0:
		return config, errNoCluster
	case config.Joint():
		return config, errOvertaken
	}
	members, err := plan(status, add, remove)
	if err != nil {
		return config, err
	}
	if !slices.Equal(members, config.Voters.Members) {
		return towards(config, members), nil
	}
	// A quorum has to confirm that the epoch is still the newest.
	if err := agree(h, paxos.Config{}); err != nil {
		return config, err
	}
	switch status, err = statusOf(h); {
	case err != nil:
		return config, err
	case status.Config.Epoch != config.Epoch:
		return config, errOvertaken
	// Removing an excused member changes no voter, but it must not come back.
	case slices.ContainsFunc(remove, status.Upkeep.Healing.Excuses):
		config.Epoch++
		return config, nil
	}
	return paxos.Config{}, nil
}

// towards is the joint configuration that follows config.
func towards(config paxos.Config, members []paxos.Member) paxos.Config {
	config.Epoch++
	config.Next = paxos.VoterSet{From: config.Epoch, Members: members}
	return config
}

// endExcuses forgets the excused members that a change removes, or whose seats it fills.
func endExcuses(healing *paxos.Healing, add []paxos.Member, remove []paxos.MemberID) {
	healing.Excused = slices.DeleteFunc(healing.Excused, func(excused paxos.Member) bool {
		return slices.Contains(remove, excused.ID) ||
			slices.ContainsFunc(add, func(m paxos.Member) bool { return m.ID == excused.ID || m.Name == excused.Name })
	})
}

// finish completes the change that is under way, if any. Several members may do so at once.
func finish(h Host) error {
	status, err := statusOf(h)
	if err != nil || !status.Config.Joint() {
		return err
	}
	err = (&move{host: h, next: status.Config.Next.From}).run()
	if stopped := on(h, func(c *core.Core) { c.Upkeep().Driving, c.Upkeep().Progress = false, 0 }); stopped != nil {
		return stopped
	}
	if errors.Is(err, errFinished) {
		return nil
	}
	return err
}

// move takes every register to the next set of voters.
type move struct {
	host Host
	// next identifies that set.
	next uint64
	// floor covers the slots that the old voters had freed, which are not moved.
	floor uint64

	listed []paxos.Entry
	// listed holds the keys with hashes in [moved, until).
	moved, until uint64
}

func (m *move) run() error {
	if _, err := m.report(0); err != nil {
		return err
	}
	// A listing comes from a quorum in the joint epoch. So the old voters can choose
	// nothing more on their own, and all that they did choose is in it.
	err := walk(m.host, 0, paxos.HashLimit, func(listing core.Listing) error {
		m.floor, m.until = max(m.floor, listing.Floor), listing.Until
		if m.listed = append(m.listed, listing.Entries...); len(m.listed) < moveWindow && m.until < paxos.HashLimit {
			return nil
		}
		return m.voteOnListed()
	})
	if err == nil {
		err = m.host.Sleep(jointDwell)
	}
	if err != nil {
		return err
	}
	return insist(m.host, func() error {
		config, err := m.report(paxos.HashLimit)
		if err != nil {
			return err
		}
		config.Epoch++
		config.Floor, config.Voters, config.Next = max(config.Floor, m.floor), config.Next, paxos.VoterSet{}
		return agree(m.host, config)
	})
}

// voteOnListed votes on the listed keys under the joint configuration. Files fill in much
// the same order on all voters, so going by slot turns random writes into runs.
func (m *move) voteOnListed() error {
	slices.SortStableFunc(m.listed, func(a, b paxos.Entry) int { return cmp.Compare(a.Slot, b.Slot) })
	done := 0
	for batch := range slices.Chunk(m.listed, moveBatch) {
		if _, err := m.report(m.moved + (m.until-m.moved)/uint64(len(m.listed))*uint64(done)); err != nil {
			return err
		}
		if err := carry(m.host, keysOf(batch)); err != nil {
			return err
		}
		done += len(batch)
	}
	m.listed, m.moved = m.listed[:0], m.until
	return nil
}

// carry has a quorum hold each key. Full stores have no room to vote on one that a quorum knows to be absent, and need not.
func carry(h Host, keys [][]byte) error {
	return insist(h, func() (err error) {
		if keys, err = touch(h, register.Settle, keys); !errors.Is(err, register.ErrFull) {
			return err
		}
		if keys = unlessAbsent(h, keys); len(keys) == 0 {
			return nil
		}
		return err
	})
}

// report tells the other members how far the change has come, and returns the joint configuration.
func (m *move) report(hash uint64) (config paxos.Config, err error) {
	err = on(m.host, func(c *core.Core) {
		config = c.Config()
		c.Upkeep().Driving, c.Upkeep().Progress = true, hash*1000/paxos.HashLimit
	})
	if err == nil && config.Next.From != m.next {
		err = errFinished
	}
	return config, err
}

// FinishChanges completes a change of voters whose driver has gone silent.
func FinishChanges(h Host) error {
	waited := 0
	return every(h, watchInterval, func() error {
		var status core.Status
		var proposed uint64
		if err := whileVoting(h, func(c *core.Core) { status, proposed = c.Status(), c.ProposedEpoch() }); err != nil {
			return err
		}
		config := status.Config
		driven := status.Upkeep.Driving || slices.ContainsFunc(status.Peers, func(p core.Peer) bool { return p.Driving })
		if driven || !config.Joint() && proposed <= config.Epoch {
			waited = 0
			return nil
		}
		// Voters take over one after the other, so that usually only one does.
		roll := config.Roll()
		if waited++; waited <= takeoverAfter+roll.Position(status.Member) {
			return nil
		}
		waited = 0
		// The driver may have died between choosing a configuration and telling anyone.
		if err := agree(h, paxos.Config{}); err != nil {
			return err
		}
		return finish(h)
	})
}

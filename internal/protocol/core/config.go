package core

import (
	"slices"

	"github.com/rmwpaxos/rmwpaxos/internal/network/link"
	"github.com/rmwpaxos/rmwpaxos/internal/network/wire"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

// Config is the newest configuration known. Its slices must not be changed.
func (c *Core) Config() paxos.Config { return c.record.Config }

// Adopt moves to a configuration if it is newer. It must have been chosen.
func (c *Core) Adopt(config paxos.Config) {
	if config.Epoch <= c.record.Config.Epoch {
		return
	}
	c.Halt()
	c.admission.adopt(c.record.Config, config)
	if c.record.Config = config; c.store != nil {
		c.faultsBeforeEpoch = c.store.Faults()
	}
	c.record.Stamps = slices.DeleteFunc(c.record.Stamps, func(s wire.PeerStamp) bool {
		_, votes := config.Member(s.Member)
		return !votes
	})
	c.o.Log.Info("voters", "epoch", config.Epoch, "voters", names(config.Voters), "next", names(config.Next))
	// The configuration comes first, so that a crash during the reset cannot leave an empty voter of an older epoch.
	_ = c.commitRecord() // a failure is logged, and stops the voting
	// Voters hear of the epoch before they get requests in it.
	for _, m := range config.Members() {
		c.encoded = wire.AppendConfig(c.encoded[:0], config)
		c.link.Send(m.ID, c.encoded)
	}
	c.enterConfig()
}

func names(set paxos.VoterSet) (names []string) {
	for _, m := range set.Members {
		names = append(names, m.Name)
	}
	return names
}

// enterConfig puts the record's configuration into effect.
func (c *Core) enterConfig() {
	config := c.record.Config
	c.roll = config.Roll()
	c.position = c.roll.Position(c.record.Member)
	if c.store != nil && c.failure == nil {
		c.store.SetMaxValue(config.MaxValue)
		if me, votes := config.Member(c.record.Member); votes {
			c.takeSeat(me)
		}
	}
	c.keepPeers()
	c.weighClocks()
	for _, l := range c.loops {
		l.proposer.SetConfig(config, c.roll)
		l.watches.hub.NewEpoch()
	}
	if c.mender != nil {
		c.mender.SetConfig(config, c.quorums(true))
	}
	c.restartListings()
	c.greetSoon()
	c.changed()
}

// takeSeat prepares the store for voting as the given member.
func (c *Core) takeSeat(me paxos.Member) {
	// Keys were deleted while it did not vote, and what it still holds of them would bring them back.
	if c.record.Since != me.Since {
		if err := c.store.Reset(uint64(c.record.Cluster)); err != nil {
			c.fail(err)
			return
		}
		// The voters forgot its stamp when it left, so they may give the new seat to a copy of this file.
		c.admission.startOver()
		c.acceptor.Forget()
		c.dues.tombstones.clear()
		c.record.Since, c.record.Disowned = me.Since, ""
		c.saveRecord()
	}
	c.store.RaiseFloor(c.record.Config.Floor)
	c.noteWrite()
}

// tellConfig answers a message of another epoch. Whichever side is behind ends up with the newer configuration.
func (c *Core) tellConfig(to link.Origin) {
	if to != c.toldConfig && to != c.self() {
		c.toldConfig = to
		c.encoded = wire.AppendConfig(c.encoded[:0], c.record.Config)
		c.link.Reply(to, c.encoded)
	}
}

func (c *Core) onConfig(from link.Origin, config paxos.Config) {
	if config.Epoch < c.record.Config.Epoch {
		c.tellConfig(from)
	}
	c.Adopt(config)
}

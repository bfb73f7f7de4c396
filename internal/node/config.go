package node

import (
	"fmt"
	"slices"

	"github.com/rmwpaxos/rmwpaxos/internal/link"
	"github.com/rmwpaxos/rmwpaxos/internal/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/wire"
)

// Config is the newest configuration known. Its slices must not be changed.
func (n *Node) Config() paxos.Config { return n.record.Config }

// Adopt moves to a configuration if it is newer. It must have been chosen.
func (n *Node) Adopt(c paxos.Config) {
	if c.Epoch <= n.record.Config.Epoch {
		return
	}
	n.admission.adopt(n.record.Config, c)
	if n.record.Config = c; n.store != nil {
		n.faultsBeforeEpoch = n.store.Faults()
	}
	n.record.Stamps = slices.DeleteFunc(n.record.Stamps, func(s wire.PeerStamp) bool {
		_, votes := c.Member(s.Member)
		return !votes
	})
	n.o.Log.Info("voters", "epoch", c.Epoch, "voters", names(c.Voters), "next", names(c.Next))
	// The configuration comes first, so that a crash during the reset cannot leave an empty voter of an older epoch.
	_ = n.commitRecord() // a failure is logged, and stops the voting
	// Voters hear of the epoch before they get requests in it.
	for _, m := range c.Members() {
		n.encoded = wire.AppendConfig(n.encoded[:0], c)
		n.link.Send(m.ID, n.encoded)
	}
	n.enterConfig()
}

func names(set paxos.VoterSet) (names []string) {
	for _, m := range set.Members {
		names = append(names, m.Name)
	}
	return names
}

// enterConfig puts the record's configuration into effect.
func (n *Node) enterConfig() {
	c := n.record.Config
	n.roll = c.Roll()
	n.position = n.roll.Position(n.record.Member)
	if me, votes := c.Member(n.record.Member); votes && n.store != nil && n.failure == nil {
		n.takeSeat(me)
	}
	n.keepPeers()
	n.weighClocks()
	n.proposer.SetConfig(c, n.roll)
	if n.mender != nil {
		n.mender.SetConfig(c, n.quorums(true))
	}
	n.restartListings()
	n.greetSoon()
	n.changed()
}

// takeSeat prepares the store for voting as the given member.
func (n *Node) takeSeat(me paxos.Member) {
	if want := n.record.Config.MaxValue; want != n.store.MaxValue() {
		n.fail(fmt.Errorf("the cluster has --max-value %d, and this file %d", want, n.store.MaxValue()))
		return
	}
	// Keys were deleted while it did not vote, and what it still holds of them would bring them back.
	if n.record.Since != me.Since {
		if err := n.store.Reset(uint64(n.record.Cluster)); err != nil {
			n.fail(err)
			return
		}
		n.acceptor.Forget()
		n.record.Since, n.record.Disowned = me.Since, ""
		n.saveRecord()
	}
	n.store.RaiseFloor(n.record.Config.Floor)
	n.noteWrite()
}

// tellConfig answers a message of another epoch. Whichever side is behind ends up with the newer configuration.
func (n *Node) tellConfig(to link.Origin) {
	if to != n.toldConfig && to != n.self() {
		n.toldConfig = to
		n.encoded = wire.AppendConfig(n.encoded[:0], n.record.Config)
		n.link.Reply(to, n.encoded)
	}
}

func (n *Node) onConfig(from link.Origin, c paxos.Config) {
	if c.Epoch < n.record.Config.Epoch {
		n.tellConfig(from)
	}
	n.Adopt(c)
}

package core

import (
	"github.com/rmwpaxos/rmwpaxos/internal/network/wire"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/pmem"
	"github.com/rmwpaxos/rmwpaxos/proposer"
)

// A member abstains on a damaged key, and of two voters the other is no quorum. But a
// majority of the others shares a voter with every quorum, so it has seen all that was
// chosen. The mender is a second proposer that goes by such majorities, and whose
// votes the member stores in place of what it has lost.

// quorums are those that a request or a listing goes by.
func (c *Core) quorums(mending bool) paxos.Roll {
	if mending && c.position >= 0 {
		return c.roll.Without(c.position)
	}
	return c.roll
}

func (c *Core) proposerOf(t paxos.Ticket) *proposer.Proposer {
	if c.mender != nil && t.Proposer == c.menderID {
		return c.mender
	}
	return c.proposer
}

func (c *Core) isDamaged(key []byte) bool {
	_, _, presence := c.keeper(key).store.Find(key)
	return presence == pmem.Damaged
}

// mend gives the mender a request, if the member abstains on its key.
func (c *Core) mend(r *register.Request) bool {
	if c.Halt(); !c.Voting() || !c.isDamaged(r.Key) {
		return false
	}
	if c.mender == nil {
		c.menderID = paxos.ProposerID(c.newID())
		c.mender = proposer.New(proposer.Options{
			ID: c.menderID, Timeout: c.o.Timeout, Limits: c.o.Limits.Limits, Send: c.sendMending, Done: c.requestDone,
		})
		c.tellTime()
		c.mender.SetConfig(c.record.Config, c.quorums(true))
	}
	c.mender.Submit(r)
	return true
}

// flushMender lets the mender work, and drops it once it has none.
func (c *Core) flushMender() {
	c.mender.Tick()
	if c.mender.Flush(keysPerStep); c.mender.Pending() == 0 {
		c.mender = nil
	}
}

func (c *Core) sendMending(to paxos.Mask, m *paxos.Request) {
	switch m.Kind {
	case paxos.Free:
		// Without its new slot the key would count as damaged again.
		return
	case paxos.Vote:
		c.Halt()
		switch _, head, presence := c.keeper(m.Key).store.Find(m.Key); {
		// Two members that each go without themselves need not meet, so only one that abstains may.
		case !c.Voting(), presence != pmem.Damaged && head.Voted != m.Round:
			return
		// Only an epoch that began after the damage has voided the promise that was lost.
		case presence == pmem.Damaged && c.store.Faults() == c.faultsBeforeEpoch:
			c.acceptor.Restore(m.Key, m.Round, &m.State)
			c.noteWrite()
		}
	}
	c.encoded = wire.AppendRequest(c.encoded[:0], m)
	c.sendEncoded(to)
}

// CanMend reports whether enough of the other voters are up to repair this member's damage.
func (c *Core) CanMend() bool {
	others := c.quorums(true)
	return others.IsQuorum(c.voters())
}

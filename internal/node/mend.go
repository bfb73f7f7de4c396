package node

import (
	"github.com/rmwpaxos/rmwpaxos/internal/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/register"
	"github.com/rmwpaxos/rmwpaxos/internal/wire"
	"github.com/rmwpaxos/rmwpaxos/pmem"
	"github.com/rmwpaxos/rmwpaxos/proposer"
)

// A member abstains on a damaged key, and of two voters the other is no quorum. But a
// majority of the others shares a voter with every quorum, so it has seen all that was
// chosen. The mender is a second proposer that goes by such majorities, and whose
// votes the member stores in place of what it has lost.

// quorums are those that a request or a listing goes by.
func (n *Node) quorums(mending bool) paxos.Roll {
	if mending && n.position >= 0 {
		return n.roll.Without(n.position)
	}
	return n.roll
}

func (n *Node) proposerOf(t paxos.Ticket) *proposer.Proposer {
	if n.mender != nil && t.Proposer == n.menderID {
		return n.mender
	}
	return n.proposer
}

func (n *Node) isDamaged(key []byte) bool {
	_, _, presence := n.store.Find(key)
	return presence == pmem.Damaged
}

// mend gives the mender a request, if the member abstains on its key.
func (n *Node) mend(r *register.Request) bool {
	if !n.Voting() || !n.isDamaged(r.Key) {
		return false
	}
	if n.mender == nil {
		n.menderID = paxos.ProposerID(n.newID())
		n.mender = proposer.New(proposer.Options{
			ID: n.menderID, Timeout: n.o.Timeout, Limits: n.o.Limits.Limits, Send: n.sendMending, Done: n.calls.requestDone,
		})
		n.tellTime()
		n.mender.SetConfig(n.record.Config, n.quorums(true))
	}
	n.mender.Submit(r)
	return true
}

// flushMender lets the mender work, and drops it once it has none.
func (n *Node) flushMender() {
	n.mender.Tick()
	if n.mender.Flush(keysPerStep); n.mender.Pending() == 0 {
		n.mender = nil
	}
}

func (n *Node) sendMending(to paxos.Mask, m *paxos.Request) {
	switch m.Kind {
	case paxos.Free:
		// Without its new slot the key would count as damaged again.
		return
	case paxos.Vote:
		switch _, head, presence := n.store.Find(m.Key); {
		// Two members that each go without themselves need not meet, so only one that abstains may.
		case !n.Voting(), presence != pmem.Damaged && head.Voted != m.Round:
			return
		// Only an epoch that began after the damage has voided the promise that was lost.
		case presence == pmem.Damaged && n.store.Faults() == n.faultsBeforeEpoch:
			n.acceptor.Restore(m.Key, m.Round, &m.State)
			n.noteWrite()
		}
	}
	n.encoded = wire.AppendRequest(n.encoded[:0], m)
	n.sendEncoded(to)
}

// CanMend reports whether enough of the other voters are up to repair this member's damage.
func (n *Node) CanMend() bool {
	others := n.quorums(true)
	return others.IsQuorum(n.voters())
}

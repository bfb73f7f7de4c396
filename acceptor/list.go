package acceptor

import (
	"bytes"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/pmem"
)

const (
	// pageBytes keeps a page well inside paxos.MaxMessage.
	pageBytes = 32 << 10
	// entryBytes is more than an encoded entry usually needs besides its key.
	entryBytes = 24
)

// List answers with the slots in a range of hashes. It returns false if damage
// keeps the acceptor from knowing which keys it has.
func (a *Acceptor) List(m paxos.List) (paxos.Page, bool) {
	page := paxos.Page{Ticket: m.Ticket, Until: m.To, Floor: a.store.Floor()}
	size := 0
	a.store.Walk(m.From, func(e pmem.Entry) bool {
		if e.Hash >= m.To {
			return false
		}
		count := len(page.Entries)
		// A page ends between two hashes, since the next one starts from a hash.
		if count > 0 && (uint64(count) >= m.Limit || size >= pageBytes) && e.Hash != page.Entries[count-1].Hash {
			page.Until = e.Hash
			return false
		}
		page.Entries = append(page.Entries, paxos.Entry{
			Hash: e.Hash, Damaged: e.Damaged, Key: bytes.Clone(e.Key), Slot: uint64(e.Slot),
			Voted: e.Head.Voted.N, Version: e.Head.Version, Live: e.Head.ValueLen > 0,
		})
		size += len(e.Key) + entryBytes
		return true
	})
	return page, !a.store.Blind()
}

// Peek shows the replica's own proposer a register, which may not be durable
// yet. The state is left out if its round is not above held; its value is good
// until the next call. Without a slot, or with a damaged one, the reply is zero.
func (a *Acceptor) Peek(key []byte, held paxos.Round, reply *paxos.Reply) {
	*reply = paxos.Reply{}
	r, _ := a.find(key)
	if !r.hasSlot {
		return
	}
	reply.Ack, reply.Voted = r.Ack, r.Voted
	if r.Voted.N > held.N {
		reply.State, reply.HasState = a.state(&r)
	}
}

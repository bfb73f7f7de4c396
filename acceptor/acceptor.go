// Package acceptor holds the acceptor's rules: a message in, a reply out. It is
// one of the server's parts; the root package is the supported API.
//
// It has no goroutine, lock, socket or clock, and touches only its store. The
// caller checks epochs, and must persist the store before a reply leaves.
//
// Invariants, per key:
//   - ack.N never falls, not even when the slot is freed: the floor takes over.
//   - No two proposers are promised the same round number.
//   - A damaged slot gets no reply at all.
package acceptor

import (
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/pmem"
)

// Acceptor votes on the registers of one store.
type Acceptor struct {
	store   *pmem.Store
	watcher Watcher
	learned learned
	value   []byte
}

// Watcher hears of the changes after which a slot may be of no use.
type Watcher interface {
	// Promised is for a slot without a vote. A promise on a tombstone counts as a vote for it.
	Promised(pmem.Slot)
	Voted(slot pmem.Slot, value []byte)
	Freed(pmem.Slot)
	// Reserve is how many free slots are refused to a Prepare. They are then left for the keys that
	// other acceptors hold: a proposer tries those again, where it gives up on a new key.
	Reserve() int
}

// New returns an acceptor that has learned nothing. It remembers the progress of at most lanes proposer lanes.
func New(store *pmem.Store, boot *Boot, lanes int, watcher Watcher) *Acceptor {
	return &Acceptor{store: store, watcher: watcher, learned: newLearned(boot, lanes)}
}

// Boot changes whenever the acceptor forgets something that it had learned.
func (a *Acceptor) Boot() uint64 { return a.learned.boot.number.Load() }

// Forget must be called when a slot is dropped other than by a Free message,
// because the attempt that wrote it is then not recorded as learned.
func (a *Acceptor) Forget() { a.learned.forget() }

// register is this acceptor's copy of one: what the key's slot holds, or what the lack of a slot stands for.
type register struct {
	pmem.Head
	slot    pmem.Slot
	hasSlot bool
}

func (a *Acceptor) find(key []byte) (r register, intact bool) {
	slot, head, presence := a.store.Find(key)
	if presence == pmem.Missing {
		// The slot may have been freed, so any round up to the floor may have been promised.
		head = pmem.Head{Ack: paxos.Round{N: a.store.Floor()}}
	}
	return register{Head: head, slot: slot, hasSlot: presence == pmem.Present}, presence != pmem.Damaged
}

// Handle applies a request. If it returns true, reply is to be sent; its value
// is good until the next call.
func (a *Acceptor) Handle(m *paxos.Request, reply *paxos.Reply) bool {
	r, intact := a.find(m.Key)
	if !intact {
		return false
	}
	*reply = paxos.Reply{Kind: paxos.Seen, Ticket: m.Ticket}
	switch m.Kind {
	case paxos.Prepare:
		round := paxos.Round{N: max(r.Ack.N+1, m.Round.N), By: m.Round.By}
		if !r.hasSlot && a.store.Slots()-a.store.Used() <= a.watcher.Reserve() && !paxos.IsConfigKey(m.Key) {
			reply.Kind = a.refuse(round)
		} else {
			reply.Kind = a.promise(m.Key, &r, round)
		}
	case paxos.PaxosPrep:
		if r.admits(m.Round) {
			reply.Kind = a.promise(m.Key, &r, m.Round)
		} else if !r.hasSlot {
			// Other keys raise the floor, perhaps faster than any retry. With a slot the key is out of that race.
			reply.Kind = a.promise(m.Key, &r, paxos.Round{N: r.Ack.N + 1, By: m.Round.By})
		}
	case paxos.Vote:
		if len(m.State.Value) > a.room(m.Key) {
			return false
		}
		reply.Kind = a.vote(m.Key, &r, m.Round, &m.State)
	case paxos.Free:
		a.free(&r, m.Round, m.Ticket.Proposer)
		return false
	}
	// Another loop holds the room for a moment. The request will be sent again.
	if reply.Kind == paxos.Full && a.store.Contended() {
		return false
	}
	if m.Kind != paxos.Vote && r.Voted.N != 0 && r.Voted != m.Held {
		if reply.State, reply.HasState = a.state(&r); !reply.HasState {
			return false
		}
	}
	reply.Ack, reply.Voted, reply.Floor = r.Ack, r.Voted, a.store.Floor()
	reply.Learned, reply.Boot = a.learned.highest(m.Ticket), a.Boot()
	return true
}

func (a *Acceptor) room(key []byte) int {
	if paxos.IsConfigKey(key) {
		return paxos.MaxConfig
	}
	return a.store.MaxValue() + paxos.EnvelopeRoom
}

// admits reports whether round is the one promised, or above it.
func (r *register) admits(round paxos.Round) bool {
	return round.By != 0 && (round == r.Ack || round.N > r.Ack.N)
}

func (a *Acceptor) promise(key []byte, r *register, round paxos.Round) paxos.Kind {
	if !r.hasSlot {
		if r.slot, r.hasSlot = a.store.Take(key, round); !r.hasSlot {
			return a.refuse(round)
		}
	} else if round != r.Ack {
		a.store.Promise(r.slot, round)
	}
	if r.Ack = round; r.Voted.N == 0 {
		a.watcher.Promised(r.slot)
	} else if r.ValueLen == 0 {
		a.watcher.Voted(r.slot, nil)
	}
	return paxos.Promised
}

// refuse gives no slot. It still keeps out earlier rounds, so that others need not wait for it.
func (a *Acceptor) refuse(round paxos.Round) paxos.Kind {
	a.store.RaiseFloor(round.N - 1)
	return paxos.Full
}

// vote records a proposal unless a higher round has been promised.
func (a *Acceptor) vote(key []byte, r *register, round paxos.Round, state *paxos.State) paxos.Kind {
	// A successor is proposed only on a chosen state, whatever becomes of the successor.
	a.learned.record(state.Prev)
	if round == r.Voted && round.N != 0 {
		return paxos.Voted
	}
	if !r.admits(round) {
		return paxos.Denied
	}
	if !r.hasSlot && a.promise(key, r, round) == paxos.Full {
		return paxos.Full
	}
	// Promising the next round with the vote lets an undisturbed proposer skip phase 1.
	if !a.store.Vote(r.slot, round, state) {
		return paxos.Full
	}
	a.watcher.Voted(r.slot, state.Value)
	r.Voted, r.Ack = round, round.Next()
	return paxos.Voted
}

// Restore votes on a damaged key, if there is a slot for that. The round must have been
// promised by voters that meet every quorum, in an epoch that began after the damage.
func (a *Acceptor) Restore(key []byte, round paxos.Round, state *paxos.State) {
	a.Forget()
	if slot, restored := a.store.Restore(key, round, state); restored {
		a.watcher.Voted(slot, state.Value)
	}
}

// free gives up a slot that still holds the tombstone of the given round, or
// nothing but a promise to the sender.
func (a *Acceptor) free(r *register, voted paxos.Round, sender paxos.ProposerID) {
	if !r.hasSlot || r.ValueLen != 0 || r.Voted != voted {
		return
	}
	// Not after a later promise, which has shown the tombstone to a proposer that may yet write it through.
	if voted.N != 0 && r.Ack == voted.Next() || voted.N == 0 && r.Ack.By == sender {
		a.freeSlot(r)
	}
}

// Reclaim frees the key's slot if it holds nothing but a promise.
func (a *Acceptor) Reclaim(key []byte) {
	if r, _ := a.find(key); r.hasSlot && r.Voted.N == 0 {
		a.freeSlot(&r)
	}
}

func (a *Acceptor) freeSlot(r *register) {
	// The floor keeps out delayed votes, and keeps versions rising in the key's next life.
	a.store.RaiseFloor(max(r.Ack.N, r.Version))
	// That life starts without a prev, so no later vote will report this attempt.
	a.learned.record(r.Cur)
	a.store.Free(r.slot)
	a.watcher.Freed(r.slot)
}

func (a *Acceptor) state(r *register) (_ paxos.State, intact bool) {
	a.value, intact = a.store.AppendValue(a.value[:0], r.slot)
	return paxos.State{Version: r.Version, Cur: r.Cur, Prev: r.Prev, Value: a.value}, intact
}

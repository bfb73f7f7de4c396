package watch

import (
	"math"
	"slices"

	"github.com/zeebo/xxh3"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/proposer"
)

// A key's slots are freed only once every voter has answered the proposal of a tombstone. So
// within one epoch, a life of the key either shows in its version, or each voter saw it end.

// A voter that did not free its slot can bring a tombstone up again, long after the others have
// forgotten it. The hub remembers some, so that a witness need not take that for a new one.
type graves [1024]grave

type grave struct {
	hash uint64
	// round and version are those of the key's last tombstone, and freed is the version of the last that a Free has shown to be chosen.
	round          paxos.Round
	version, freed uint64
}

func (h *Hub) grave(key []byte) *grave {
	if h.graves == nil {
		h.graves = new(graves)
	}
	hash := xxh3.Hash(key)
	g := &h.graves[hash%uint64(len(h.graves))]
	if g.hash != hash {
		*g = grave{hash: hash}
	}
	return g
}

// Freed takes a Free message.
func (h *Hub) Freed(key []byte, round paxos.Round) {
	if g := h.grave(key); g.round == round {
		g.freed = g.version
	}
}

// Summon starts a witness. This member must be a voter.
func (h *Hub) Summon(w *register.Witness) {
	w.Past = h.grave(w.Key).freed
	h.witnesses[string(w.Key)] = append(h.witnesses[string(w.Key)], w)
}

// Dismiss ends a witness.
func (h *Hub) Dismiss(w *register.Witness) {
	rest := slices.DeleteFunc(h.witnesses[string(w.Key)], func(other *register.Witness) bool { return other == w })
	if h.witnesses[string(w.Key)] = rest; len(rest) == 0 {
		delete(h.witnesses, string(w.Key))
	}
}

// Proposed takes a proposal that this process's acceptor has answered, with a vote or not.
func (h *Hub) Proposed(m *paxos.Request) {
	if len(m.State.Value) > 0 || proposer.Revision(&m.State) == 0 {
		return
	}
	g := h.grave(m.Key)
	g.round, g.version = m.Round, m.State.Version
	for _, w := range h.witnesses[string(m.Key)] {
		w.Buried(m.State.Version)
	}
}

// NewEpoch tells the witnesses that slots may have been freed without this member.
func (h *Hub) NewEpoch() {
	for _, witnesses := range h.witnesses {
		for _, w := range witnesses {
			w.Buried(math.MaxUint64)
		}
	}
	clear(h.witnesses)
}

package sim

import (
	"encoding/binary"
	"slices"

	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/fabric/fabrictest"
	"github.com/rmwpaxos/rmwpaxos/internal/network/link"
	"github.com/rmwpaxos/rmwpaxos/internal/network/wire"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/pmem"
)

// receiverAt is where a datagram names its receiver; see docs/formats/datagram.md.
const receiverAt = 22

// kinds is a set of message kinds.
type kinds uint64

func (k kinds) has(kind paxos.Kind) bool { return k&(1<<kind) != 0 }

// exchange is a request that was seen on the wire.
type exchange struct {
	ledger *ledger
	epoch  uint64
}

// watch reads every datagram as it leaves, through a link of its own, and keeps a ledger of each key.
type watch struct {
	w       *world
	tap     *fabrictest.Memory
	link    *link.Link
	deliver func(link.Origin, []byte)

	ledgers   map[string]*ledger
	exchanges map[paxos.Ticket]exchange
	// step counts the steps of all processes, and fresh is the proposals made in this one.
	step  int
	fresh []*proposal

	// These describe the datagram that is being read.
	from, to *host
	kinds    kinds
	request  paxos.Request
	reply    paxos.Reply
}

func (t *watch) init(w *world) {
	*t = watch{
		w: w, tap: fabrictest.NewMemory(fabric.Addr{}, 0, nil), deliver: t.message,
		ledgers: map[string]*ledger{}, exchanges: map[paxos.Ticket]exchange{},
	}
	var err error
	if t.link, err = link.New(link.Config{UDP: t.tap}); err != nil {
		w.failf("no link to watch with: %v", err)
	}
}

// datagram checks the messages that a datagram completes, and returns their kinds.
func (t *watch) datagram(from, to *host, data []byte) kinds {
	t.from, t.to, t.kinds = from, to, 0
	t.link.SetIdentity(t.w.members.cluster, paxos.MemberID(binary.LittleEndian.Uint64(data[receiverAt:])))
	t.tap.Deliver(fabric.Addr{}, data)
	t.link.Poll(t.w.now, t.deliver)
	if t.kinds == 0 {
		t.w.count(fragments)
		t.w.logf("%v > %v a fragment", from, to)
	}
	return t.kinds
}

func (t *watch) message(origin link.Origin, msg []byte) {
	kind := wire.KindOf(msg)
	t.kinds |= 1 << kind
	if t.w.trace != nil {
		t.w.logf("%v > %v %s", t.from, t.to, t.describe(msg))
	}
	var err error
	switch {
	case kind < paxos.Free:
		if err = wire.DecodeRequest(msg, &t.request); err == nil {
			t.onRequest(&t.request)
		}
	case kind >= paxos.Seen && kind <= paxos.Full:
		if err = wire.DecodeReply(msg, &t.reply); err == nil {
			t.onReply(origin.Member, &t.reply)
		}
	case kind == paxos.KindHello && t.from.backup != nil:
		var hello paxos.Hello
		hello, err = wire.DecodeHello(msg)
		t.from.backup.seeHello(t.from, hello)
	case kind == paxos.KindWelcome && t.to.backup != nil:
		var welcome paxos.Welcome
		welcome, err = wire.DecodeWelcome(msg)
		t.to.backup.seeWelcome(t.from, welcome)
	}
	if err != nil {
		t.w.failf("%v sent a malformed message: %v", t.from, err)
	}
}

func (t *watch) onRequest(m *paxos.Request) {
	l := t.ledgers[string(m.Key)]
	if l == nil {
		l = &ledger{w: t.w, key: []byte(string(m.Key)), acceptors: make([]shown, maxHosts)}
		t.ledgers[string(m.Key)] = l
	}
	if m.Kind == paxos.Vote {
		if p := l.propose(m); p != nil {
			if t.fresh = append(t.fresh, p); paxos.IsConfigKey(m.Key) {
				t.w.healing.see(m.State.Value)
			}
		}
	}
	if _, known := t.exchanges[m.Ticket]; !known {
		t.exchanges[m.Ticket] = exchange{l, m.Epoch}
		t.w.considerAmbush(t.from, m)
	}
}

func (t *watch) onReply(from paxos.MemberID, m *paxos.Reply) {
	e, known := t.exchanges[m.Ticket]
	if !known {
		t.w.failf("%v answered a request that nobody sent", t.from)
	}
	e.ledger.show(t.from, from, e.epoch, t.step, m)
	if p := e.ledger.find(m.Voted.N); p != nil {
		e.ledger.vote(p, from)
		t.from.backup.seeVote(p.at, t.w.now)
	}
}

// isStranded reports whether only a minority has voted for a proposal that may hold an operation's write,
// or only a quorum from before a change that is under way. Either way it needs slots on more voters.
func (t *watch) isStranded(o *operation) bool {
	// A lone voter's own proposals never reach the wire.
	l := t.ledgers[string(o.key.name)]
	return l != nil && slices.ContainsFunc(l.proposals, func(p *proposal) bool {
		return p.voters != 0 && (!p.chosen || p.epoch < t.w.members.newest.Next.From) && p.state.Version >= o.last().version
	})
}

// endStep looks up the votes of a proposer's own acceptor, which never reach the wire.
func (t *watch) endStep(l *loop) {
	p := l.process
	// A look would find damage before the core does.
	if len(t.fresh) > 0 && p.core.Voting() && !p.diskIsCut() && !p.host.flipped {
		for _, proposal := range t.fresh {
			if head, presence := p.find(proposal.ledger.key); presence == pmem.Present && head.Voted == proposal.round {
				id := p.host.id
				l.core.WhenDurable(func() {
					if !p.diskIsCut() && l.core.Failure() == nil {
						proposal.ledger.vote(proposal, id)
					}
				})
			}
		}
	}
	t.step++
	t.fresh = t.fresh[:0]
}

package link

import (
	"net/netip"
	"slices"
	"time"

	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

const (
	// probeSpacing is the least time between two probes of a peer.
	probeSpacing = 40 * time.Millisecond
	// Verbs has failed once this many probes in a row went unanswered for this
	// long. The count keeps a pause of this process from looking like a failure.
	probeMisses   = 2
	probePatience = 180 * time.Millisecond
	// firstProbePatience gives a new peer time to start before it is reported.
	firstProbePatience = time.Second
	// probeWindow is how many of the latest probes an answer may be for.
	probeWindow = 8
)

// Route holds a member's addresses.
type Route struct {
	UDP netip.AddrPort `json:"udp"`
	// Verbs is zero if the member has no RDMA.
	Verbs fabric.Addr `json:"verbs,omitzero"`
}

// verbsState is what the probes say about a peer.
type verbsState uint8

const (
	untried verbsState = iota
	answering
	silent
)

type peer struct {
	id         paxos.MemberID
	udp, verbs fabric.Addr
	verbsState verbsState
	// probed and answered are the numbers of the latest probe and answer.
	probed, answered uint64
	misses           int
	firstMiss        time.Duration
	loops            []queuePair
}

func (p *peer) overUDP() Origin {
	return Origin{Member: p.id, addr: p.udp, knowsLoops: len(p.loops) > 0}
}

func (p *peer) overVerbs() Origin {
	return Origin{Member: p.id, addr: p.verbs, verbs: true, knowsLoops: len(p.loops) > 0}
}

func (l *Link) peer(id paxos.MemberID) *peer {
	for i := range l.peers {
		if l.peers[i].id == id {
			return &l.peers[i]
		}
	}
	return nil
}

// SetRoute says where a member is.
func (l *Link) SetRoute(to paxos.MemberID, r Route) {
	p := l.peer(to)
	isNew := p == nil
	if isNew {
		// Starting from the session keeps answers to an earlier process from counting.
		first := order.Uint64(l.keys.session[:]) / 2
		l.peers = append(l.peers, peer{id: to, probed: first, answered: first})
		p = &l.peers[len(l.peers)-1]
	}
	p.udp = fabric.UDPAddr(r.UDP)
	if !isNew && r.Verbs == p.verbs {
		return
	}
	switch {
	case l.policy == Verbs && r.Verbs.IsZero():
		l.log.Error("peer has no RDMA address and cannot be reached; give it RDMA, or use --fabric auto here", "peer", to)
	case l.policy == Auto && p.verbsState == answering:
		l.log.Info("peer's RDMA address changed; using UDP until it answers there", "peer", to)
	}
	p.verbs, p.verbsState, p.answered, p.misses = r.Verbs, untried, p.probed, 0
	clear(p.loops)
}

// DropRoute forgets a member.
func (l *Link) DropRoute(to paxos.MemberID) {
	l.peers = slices.DeleteFunc(l.peers, func(p peer) bool { return p.id == to })
}

// Route returns this member's addresses. The verbs address can change when a
// port comes back, so the owner compares it now and then with what it published.
func (l *Link) Route() Route {
	r := Route{UDP: l.udp.fabric.Addr().AddrPort()}
	if l.usesVerbs() {
		r.Verbs = l.verbs.fabric.Addr()
	}
	return r
}

// FabricOf returns "udp" or "verbs", or "" if the policy leaves no way to the member.
func (l *Link) FabricOf(to paxos.MemberID) string {
	switch p := l.peer(to); {
	case p == nil:
	case p.verbsState == answering, l.policy == Verbs && p.verbsState == untried && !p.verbs.IsZero():
		return Verbs.String()
	case l.policy != Verbs && !p.udp.IsZero():
		return UDP.String()
	}
	return ""
}

func (l *Link) usesVerbs() bool { return l.verbs.fabric != nil && l.policy != UDP }

func (l *Link) probeVerbs(now time.Duration) {
	if !l.usesVerbs() {
		return
	}
	for i := range l.peers {
		p := &l.peers[i]
		if p.doubtQueuePairs(); p.verbs.IsZero() {
			continue
		}
		if p.verbsState != silent && p.overdue(now) {
			p.verbsState = silent
			if l.policy == Verbs {
				l.log.Error("peer does not answer over RDMA and cannot be reached; check that it runs and that both ports are up with one MTU, or use --fabric auto", "peer", p.id, "address", p.verbs)
			} else {
				l.log.Warn("peer does not answer over RDMA; using UDP", "peer", p.id, "address", p.verbs)
			}
		}
		if p.misses == 0 {
			p.firstMiss = now
		}
		p.misses++
		p.probed++
		l.addProbe(p.overVerbs(), frameProbe, p.probed, l.datagramSize(p.overVerbs()))
	}
}

func (p *peer) overdue(now time.Duration) bool {
	patience := probePatience
	if p.verbsState == untried {
		patience = firstProbePatience
	}
	return p.misses >= probeMisses && now-p.firstMiss >= patience
}

func (l *Link) verbsAnswered(from Origin, number uint64) {
	p := l.peer(from.Member)
	if p == nil || number <= p.answered || number > p.probed || p.probed-number >= probeWindow {
		return
	}
	p.answered, p.misses = number, 0
	if p.verbsState != answering {
		p.verbsState = answering
		l.log.Info("peer answers over RDMA; using verbs", "peer", p.id, "address", p.verbs)
	}
}

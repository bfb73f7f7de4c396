package link

import (
	"math"
	"slices"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

const (
	// maxPaths bounds the paths to addresses without a route. Further ones keep their starting size.
	maxPaths = 4096
	// pathLifetime is how long such a path is kept after its last large datagram.
	pathLifetime = time.Minute
)

// pathProbe is the number of a probe on UDP. It names the path, because a host
// with several addresses may answer from another than the one that was probed.
type pathProbe struct {
	round uint32
	path  uint16
	// size is 0 in the small probe.
	size uint16
}

func (p pathProbe) number() uint64 { return uint64(p.round)<<32 | uint64(p.path)<<16 | uint64(p.size) }

func pathProbeOf(number uint64) pathProbe {
	return pathProbe{round: uint32(number >> 32), path: uint16(number >> 16), size: uint16(number)}
}

// paths has a path for each route, and for each other UDP address that was lately sent a large datagram.
type paths struct {
	byOrigin map[Origin]*path
	// table gives each path its number. A free place is nil.
	table []*path
	// recent spares a steady exchange the look-up.
	recent *path
	round  uint32
}

// DatagramOf returns the size of the largest datagram that is sent to a member, or 0 if there
// is no way to it, and whether its path has dropped larger ones.
func (l *Link) DatagramOf(to paxos.MemberID) (size int, narrowed bool) {
	switch l.FabricOf(to) {
	case Verbs.String():
		return l.datagramSize(l.peer(to).overVerbs()), false
	case UDP.String():
		origin := l.peer(to).overUDP().way()
		p := l.paths.byOrigin[origin]
		return l.datagramSize(origin), p != nil && p.narrowed()
	}
	return 0, false
}

// datagramSize is the size of a full datagram.
func (l *Link) datagramSize(to Origin) int {
	if to.verbs {
		return min(l.verbs.fabric.MTU(to.addr), maxDatagram)
	}
	if p := l.paths.recent; p == nil || p.to != to {
		l.paths.recent = l.paths.byOrigin[to]
	}
	if p := l.paths.recent; p != nil {
		return p.size
	}
	return startSize(to, l.ceiling(to))
}

func (l *Link) ceiling(to Origin) int { return min(l.udp.fabric.MTU(to.addr), l.maxUDP) }

func (l *Link) addPath(to Origin) *path {
	ceiling := l.ceiling(to)
	p := &path{to: to, size: startSize(to, ceiling), ceiling: ceiling, check: check{since: l.paths.round + 1}}
	l.paths.byOrigin[to] = p
	if free := slices.Index(l.paths.table, nil); free >= 0 {
		l.paths.table[free] = p
	} else {
		l.paths.table = append(l.paths.table, p)
	}
	return p
}

// noteLarge records that a datagram above safeSize went over UDP.
func (l *Link) noteLarge(to Origin, knowsLoops bool, size int) {
	p := l.paths.byOrigin[to]
	if p == nil {
		if len(l.paths.byOrigin) >= maxPaths {
			return
		}
		p = l.addPath(to)
	}
	p.knowsLoops = knowsLoops
	p.noteSent(l.now, size)
}

func (l *Link) isRoute(to Origin) bool {
	p := l.peer(to.Member)
	return p != nil && p.overUDP().way() == to && l.policy != Verbs
}

// probePaths runs one round.
func (l *Link) probePaths() {
	for i := range l.peers {
		if to := l.peers[i].overUDP().way(); l.policy != Verbs && !to.addr.IsZero() && l.paths.byOrigin[to] == nil {
			l.addPath(to)
		}
	}
	if l.paths.round++; l.paths.round == math.MaxUint32 {
		// After years the rounds start again, and so do the paths that remember them.
		l.paths = paths{byOrigin: map[Origin]*path{}}
	}
	for i, p := range l.paths.table {
		switch {
		case p == nil:
		case l.now-p.usedAt >= pathLifetime && !l.isRoute(p.to):
			delete(l.paths.byOrigin, p.to)
			l.paths.recent = nil
			l.paths.table[i] = nil
		default:
			to := p.to
			// An answer to a probe that names no loop would go to the first.
			if to.knowsLoops = p.knowsLoops || l.LoopsOf(to.Member) > 0; l.loop > 0 && !to.knowsLoops {
				continue
			}
			p.probe(l.now, l.paths.round, func(size int) {
				l.addProbe(to, frameProbe, pathProbe{l.paths.round, uint16(i), uint16(size)}.number(), size)
			})
		}
	}
}

func (l *Link) pathAnswered(from Origin, probe pathProbe) {
	if int(probe.path) >= len(l.paths.table) {
		return
	}
	p := l.paths.table[probe.path]
	if p == nil || p.to.Member != from.Member || probe.round < p.check.since || probe.round > l.paths.round {
		return
	}
	sizeBefore, wasNarrowed := p.size, p.narrowed()
	if probe.size == 0 {
		p.smallArrived(probe.round)
	} else {
		p.largeArrived(int(probe.size))
	}
	switch {
	case !l.isRoute(p.to):
	case p.narrowed() && (!wasNarrowed || p.size < sizeBefore):
		l.log.Warn("the path to a peer drops large datagrams; sending smaller ones. Mend the network's MTU, or set --mtu",
			"peer", from.Member, "datagram", p.size, "interface_allows", p.ceiling)
	case wasNarrowed && !p.narrowed():
		l.log.Info("the path to a peer carries full datagrams again", "peer", from.Member, "datagram", p.size)
	}
}

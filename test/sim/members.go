package sim

import (
	"net/netip"
	"slices"

	"github.com/rmwpaxos/rmwpaxos/internal/network/link"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

// members stands in for gossip, and checks identities and configurations.
type members struct {
	w       *world
	cluster paxos.ClusterID
	// routesVersion rises when a replica gets a new identity or address.
	routesVersion int

	// configs and rolls are those that any host has adopted, by epoch.
	configs map[uint64]paxos.Config
	rolls   map[uint64]*paxos.Roll
	newest  paxos.Config
	// wasAlone says that some configuration had a single voter.
	wasAlone bool
	// restored is the host, if any, that runs on an older copy and has not been found out.
	restored *host
}

func (m *members) found(w *world) {
	m.w, m.cluster = w, paxos.ClusterID(w.Uint64()|1)
	m.configs, m.rolls = map[uint64]paxos.Config{}, map[uint64]*paxos.Roll{}
	var founders []paxos.Member
	for _, h := range w.hosts[:w.profile.voters] {
		founders = append(founders, paxos.Member{ID: h.id, Name: h.name})
	}
	for i, h := range w.hosts {
		h.process.with(func(c *core.Core) {
			var err error
			if i < len(founders) {
				err = c.Found(m.cluster, founders)
			} else {
				err = c.Join(m.cluster)
			}
			if err != nil {
				w.failf("%v cannot found or join the cluster: %v", h, err)
			}
		})
	}
}

type route struct {
	id   paxos.MemberID
	addr netip.AddrPort
}

// route tells a process where the replicas are now.
func (m *members) route(p *process) {
	if p.routesVersion == m.routesVersion {
		return
	}
	p.routesVersion = m.routesVersion
	for _, h := range p.host.w.replicas {
		if old, now := p.routes[h.index], (route{h.id, h.addr}); old != now {
			if p.routes[h.index] = now; old.id != 0 && old.id != h.id {
				p.core.DropRoute(old.id)
			}
			p.core.SetRoute(h.id, link.Route{UDP: h.addr})
		}
	}
}

// notice looks at a core whose identity, standing or configuration has changed.
func (m *members) notice(p *process) {
	h, w := p.host, p.host.w
	// A crash takes back an identity that is not durable.
	if id := p.core.Identity().Member; id != p.durableID {
		p.core.WhenDurable(func() { p.durableID, p.changed = id, true })
	} else if id != h.id && h.medium != nil {
		if h.id != 0 && !h.void {
			w.failf("%v gave up its identity, though its file is sound", h)
		}
		h.id, h.void = id, false
		m.routesVersion++
		if m.restored == h {
			m.restored = nil
		}
	}
	if h.void && p.core.Voting() {
		w.failf("%v votes, though its file has forgotten votes", h)
	}
	c := p.core.Config()
	known, seen := m.configs[c.Epoch]
	switch {
	case c.Epoch == 0:
	case !seen:
		roll := c.Roll()
		m.configs[c.Epoch], m.rolls[c.Epoch] = c, &roll
		if len(roll.IDs) == 1 {
			m.wasAlone = true
			if alone := m.hostOf(roll.IDs[0]); alone != nil {
				alone.wasAlone = true
			}
		}
		if c.Epoch > m.newest.Epoch {
			m.newest = c
		}
	case c.Floor != known.Floor || !slices.Equal(c.Members(), known.Members()) || c.Joint() != known.Joint():
		w.failf("epoch %d has two configurations: %+v and %+v", c.Epoch, known, c)
	}
}

// hostOf is the host that can still vote as a member, or nil.
func (m *members) hostOf(id paxos.MemberID) *host {
	if i := slices.IndexFunc(m.w.replicas, func(h *host) bool { return h.id == id && !h.void }); i >= 0 {
		return m.w.replicas[i]
	}
	return nil
}

// survives reports whether each set of c has a majority of files left, and the
// undamaged ones meet every majority. Either host may be nil; they count as lost and as damaged.
func (m *members) survives(c paxos.Config, lost, damaged *host) bool {
	for _, set := range [][]paxos.Member{c.Voters.Members, c.Next.Members} {
		var left, sound int
		for _, voter := range set {
			if h := m.hostOf(voter.ID); h != nil && h != lost {
				if left++; !h.flipped && h != damaged {
					sound++
				}
			}
		}
		if len(set) > 0 && (2*left <= len(set) || 2*sound < len(set)) {
			return false
		}
	}
	return c.Epoch != 0
}

// damageInterlocks reports whether a change has a flipped voter in each of its sets, that is not in the other
// and that its own set cannot do without. Each needs the other for its repair, if they have lost the same key.
func (m *members) damageInterlocks() bool {
	needsOwn := func(set, other []paxos.Member) bool {
		sound := slices.DeleteFunc(slices.Clone(set), func(voter paxos.Member) bool {
			h := m.hostOf(voter.ID)
			return h == nil || h.flipped
		})
		return 2*len(sound) <= len(set) && slices.ContainsFunc(set, func(voter paxos.Member) bool {
			h := m.hostOf(voter.ID)
			return h != nil && h.flipped && !slices.Contains(other, voter)
		})
	}
	c := m.newest
	return c.Joint() && needsOwn(c.Voters.Members, c.Next.Members) && needsOwn(c.Next.Members, c.Voters.Members)
}

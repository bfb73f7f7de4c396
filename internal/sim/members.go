package sim

import (
	"slices"

	"github.com/rmwpaxos/rmwpaxos/internal/link"
	"github.com/rmwpaxos/rmwpaxos/internal/node"
	"github.com/rmwpaxos/rmwpaxos/internal/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/upkeep"
)

// members stands in for gossip and for the operator, and checks identities and configurations.
type members struct {
	w       *world
	cluster paxos.ClusterID
	// routesVersion rises when a replica gets a new identity.
	routesVersion int

	// configs and rolls are those that any host has adopted, by epoch.
	configs map[uint64]paxos.Config
	rolls   map[uint64]*paxos.Roll
	newest  paxos.Config
	// wasAlone says that some configuration had a single voter.
	wasAlone bool
	// unfinished counts the changes that were begun and are not known to be over.
	unfinished int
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
		h.process.with(func(n *node.Node) {
			var err error
			if i < len(founders) {
				err = n.Found(m.cluster, founders)
			} else {
				err = n.Join(m.cluster)
			}
			if err != nil {
				w.failf("%v cannot found or join the cluster: %v", h, err)
			}
		})
	}
}

// route tells a process where the replicas are now.
func (m *members) route(p *process) {
	if p.routesVersion == m.routesVersion {
		return
	}
	p.routesVersion = m.routesVersion
	for i, h := range p.host.w.replicas {
		if old := p.routes[i]; old != h.id {
			if p.routes[i] = h.id; old != 0 {
				p.node.DropRoute(old)
			}
			p.node.SetRoute(h.id, link.Route{UDP: h.addr})
		}
	}
}

// notice looks at a node whose identity, standing or configuration has changed.
func (m *members) notice(p *process) {
	h, w := p.host, p.host.w
	if id := p.node.Identity().Member; id != h.id && h.medium != nil {
		if h.id != 0 && !h.void {
			w.failf("%v gave up its identity, though its file is sound", h)
		}
		h.id, h.void = id, false
		m.routesVersion++
		if m.restored == h {
			m.restored = nil
		}
	}
	if h.void && p.node.Voting() {
		w.failf("%v votes, though its file has forgotten votes", h)
	}
	c := p.node.Config()
	known, seen := m.configs[c.Epoch]
	switch {
	case c.Epoch == 0:
	case !seen:
		roll := c.Roll()
		m.configs[c.Epoch], m.rolls[c.Epoch] = c, &roll
		m.wasAlone = m.wasAlone || len(roll.IDs) == 1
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

// survives reports whether a quorum of c has files that were never harmed, without the given host.
func (m *members) survives(c paxos.Config, without *host) bool {
	roll := c.Roll()
	var sound paxos.Mask
	for position, id := range roll.IDs {
		if h := m.hostOf(id); h != nil && h != without && !h.flipped {
			sound |= 1 << position
		}
	}
	return roll.IsQuorum(sound)
}

// replacements are the changes that give each voter that has lost its file its seat back.
func (m *members) replacements() (add []paxos.Member, remove []paxos.MemberID) {
	for _, voter := range m.newest.Voters.Members {
		for _, h := range m.w.replicas {
			if h.name == voter.Name && h.id != voter.ID {
				add, remove = append(add, paxos.Member{ID: h.id, Name: h.name}), append(remove, voter.ID)
			}
		}
	}
	return add, remove
}

// drawChange replaces the lost voters, and has some others join or leave.
func (m *members) drawChange() (add []paxos.Member, remove []paxos.MemberID) {
	w := m.w
	add, remove = m.replacements()
	share := oneOf(w.dice, 0.2, 0.4, 1)
	for _, h := range w.replicas {
		voters := m.newest.Voters.Members
		i := slices.IndexFunc(voters, func(voter paxos.Member) bool { return voter.Name == h.name })
		switch {
		case i < 0 && w.chance(max(share, 0.6)):
			add = append(add, paxos.Member{ID: h.id, Name: h.name})
		case i >= 0 && voters[i].ID == h.id && len(remove) < len(voters)+len(add)-1 && w.chance(share):
			remove = append(remove, h.id)
		}
	}
	return add, remove
}

// change has a process change the voters, and tells done how that went if the process lives to see it.
func (m *members) change(p *process, add []paxos.Member, remove []paxos.MemberID, done func(error)) {
	w := m.w
	w.logf("%v is asked to add %v and remove %v", p.host, add, remove)
	m.unfinished++
	p.commands++
	p.spawn(func(t upkeep.Host) {
		err := upkeep.ChangeVoters(t, add, remove)
		if p.commands--; p.dead() {
			w.count(killedDrivers)
			return
		}
		w.logf("%v ends its change: %v", p.host, err)
		if err == nil {
			m.unfinished--
			w.count(voterChanges)
		}
		done(err)
	})
}

// raise has a process start a new epoch, above whose floor all later versions must be.
func (m *members) raise(p *process, floor uint64, done func(error)) {
	w := m.w
	w.logf("%v is asked to raise the epoch, with floor %d", p.host, floor)
	p.commands++
	p.spawn(func(t upkeep.Host) {
		err := upkeep.RaiseEpoch(t, floor)
		if p.commands--; p.dead() {
			return
		}
		if err == nil {
			w.count(epochRaises)
			m.checkFloor(floor)
		}
		done(err)
	})
}

// checkFloor fails if a quorum could still choose in an epoch whose floor is lower.
func (m *members) checkFloor(floor uint64) {
	for epoch := m.newest.Epoch; epoch > 0; epoch-- {
		roll := m.rolls[epoch]
		if roll == nil || m.configs[epoch].Floor >= floor {
			continue
		}
		var behind paxos.Mask
		for position, id := range roll.IDs {
			if h := m.hostOf(id); h != nil && h.process != nil && h.process.node.Config().Epoch <= epoch {
				behind |= 1 << position
			}
		}
		if roll.IsQuorum(behind) {
			m.w.failf("the floor was raised to %d, yet a quorum is still in epoch %d", floor, epoch)
		}
	}
}

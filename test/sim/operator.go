package sim

import (
	"errors"
	"slices"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/upkeep"
)

// operator changes the voters, believes what the commands answer, and checks that it was true.
type operator struct {
	w        *world
	commands []*command
	// unfinished counts the changes that were begun and are not known to be over.
	unfinished int
	// assured is the epoch of the newest change that succeeded. The voters before it may be gone.
	assured uint64
}

// command is a change of voters that was asked for.
type command struct {
	add    []paxos.Member
	remove []paxos.MemberID
	// refusal is an error that promised that the change would never take effect.
	refusal error
	// succeededBy is the newest epoch at the time of its success, or zero.
	succeededBy uint64
}

// applied is the voters that the command makes of a set.
func (c *command) applied(set paxos.VoterSet) []paxos.MemberID {
	ids := slices.DeleteFunc(idsOf(set.Members), func(id paxos.MemberID) bool { return slices.Contains(c.remove, id) })
	for _, m := range c.add {
		if !slices.Contains(ids, m.ID) {
			ids = append(ids, m.ID)
		}
	}
	return ids
}

func idsOf(members []paxos.Member) (ids []paxos.MemberID) {
	for _, m := range members {
		ids = append(ids, m.ID)
	}
	return ids
}

// replacements are the changes that give each voter that has lost its file its seat back, and drop those that are gone.
func (o *operator) replacements() (add []paxos.Member, remove []paxos.MemberID) {
	for _, voter := range o.w.members.newest.Voters.Members {
		switch i := slices.IndexFunc(o.w.replicas, func(h *host) bool { return h.name == voter.Name }); {
		case i < 0:
			remove = append(remove, voter.ID)
		case o.w.replicas[i].id != voter.ID:
			add, remove = append(add, paxos.Member{ID: o.w.replicas[i].id, Name: voter.Name}), append(remove, voter.ID)
		}
	}
	return add, remove
}

// drawChange replaces the lost voters, and has some others join or leave.
func (o *operator) drawChange() (add []paxos.Member, remove []paxos.MemberID) {
	w := o.w
	add, remove = o.replacements()
	if excused, _ := w.healing.excused(); len(excused) > 0 && w.chance(0.5) {
		return add, append(remove, excused[0].ID)
	}
	share := oneOf(w.dice, 0.2, 0.4, 1)
	for _, h := range w.replicas {
		voters := w.members.newest.Voters.Members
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
func (o *operator) change(p *process, add []paxos.Member, remove []paxos.MemberID, done func(error)) {
	w, c := o.w, &command{add: add, remove: remove}
	w.logf("%v is asked to add %v and remove %v", p.host, add, remove)
	o.commands = append(o.commands, c)
	o.unfinished++
	p.commands++
	from := w.members.newest.Epoch
	p.spawn(func(t upkeep.Host) {
		err := upkeep.ChangeVoters(t, add, remove)
		if p.commands--; p.dead() {
			w.count(killedDrivers)
			return
		}
		w.logf("%v ends its change: %v", p.host, err)
		switch {
		case err == nil:
			w.count(voterChanges)
			o.unfinished--
			c.succeededBy = w.members.newest.Epoch
			o.believe(c, from)
		case errors.Is(err, register.ErrUncertain):
			w.count(uncertainChanges)
		default:
			w.count(refusedChanges)
			o.unfinished--
			c.refusal = err
		}
		done(err)
	})
}

// believe checks that a command's voters have been in force since it began, and stops those that it removed.
func (o *operator) believe(c *command, from uint64) {
	w, m := o.w, &o.w.members
	for ; from <= m.newest.Epoch; from++ {
		if config, seen := m.configs[from]; seen && !config.Joint() && slices.Equal(c.applied(config.Voters), idsOf(config.Voters.Members)) {
			break
		}
	}
	if from > m.newest.Epoch {
		w.failf("a change that adds %v and removes %v succeeded, yet no configuration shows it", c.add, c.remove)
	}
	o.assured = max(o.assured, from)
	w.duringStorm(0, func() {
		for _, id := range c.remove {
			_, votes := m.newest.Member(id)
			if h := m.hostOf(id); h != nil && !votes && o.unfinished == 0 && w.chance(w.profile.retirement) {
				w.count(retirements)
				h.retire()
			}
		}
	})
}

// checkRefusals checks that every change of voters is a remedy, or was asked for by a command that was not refused.
func (o *operator) checkRefusals() {
	m := &o.w.members
	for epoch := range m.newest.Epoch + 1 {
		joint := m.configs[epoch]
		var refusal error
		explains := func(c *command) bool {
			asked := slices.Equal(c.applied(joint.Voters), idsOf(joint.Next.Members))
			if asked {
				refusal = c.refusal
			}
			return asked && c.refusal == nil
		}
		if joint.Joint() && !o.w.healing.explains(joint) && !slices.ContainsFunc(o.commands, explains) {
			o.w.failf("epoch %d changes the voters to %v, though the command was answered: %v", epoch, joint.Next.Members, refusal)
		}
	}
}

// raise has a process start a new epoch, above whose floor all later versions must be.
func (o *operator) raise(p *process, floor uint64, done func(error)) {
	w := o.w
	w.logf("%v is asked to raise the epoch, with floor %d", p.host, floor)
	p.commands++
	p.spawn(func(t upkeep.Host) {
		err := upkeep.RaiseEpoch(t, floor)
		if p.commands--; p.dead() {
			return
		}
		if err == nil {
			w.count(epochRaises)
			o.checkFloor(floor)
		}
		done(err)
	})
}

// checkFloor fails if a quorum could still choose in an epoch whose floor is lower.
func (o *operator) checkFloor(floor uint64) {
	m := &o.w.members
	for epoch := m.newest.Epoch; epoch > 0; epoch-- {
		roll := m.rolls[epoch]
		if roll == nil || m.configs[epoch].Floor >= floor {
			continue
		}
		var behind paxos.Mask
		for position, id := range roll.IDs {
			if h := m.hostOf(id); h != nil && h.process != nil && h.process.core.Config().Epoch <= epoch {
				behind |= 1 << position
			}
		}
		if roll.IsQuorum(behind) {
			m.w.failf("the floor was raised to %d, yet a quorum is still in epoch %d", floor, epoch)
		}
	}
}

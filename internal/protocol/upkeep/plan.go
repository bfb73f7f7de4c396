package upkeep

import (
	"errors"
	"fmt"
	"slices"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/units"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

var errNoCluster = errors.New("this replica has not joined a cluster yet")

// plan returns the voters after a change, or why it is refused. Adding a voter
// and removing a stranger do nothing, so a change can be asked for again.
func plan(status core.Status, add []paxos.Member, remove []paxos.MemberID) ([]paxos.Member, error) {
	config := status.Config
	members := slices.DeleteFunc(slices.Clone(config.Voters.Members), func(m paxos.Member) bool {
		return slices.Contains(remove, m.ID)
	})
	for _, m := range add {
		if slices.Contains(remove, m.ID) {
			return nil, fmt.Errorf("%q cannot replace itself", m.Name)
		}
		if slices.ContainsFunc(members, func(voter paxos.Member) bool { return voter.ID == m.ID }) {
			continue
		}
		if err := checkNewcomer(status, members, m); err != nil {
			return nil, err
		}
		members = append(members, paxos.Member{ID: m.ID, Name: m.Name, Since: config.Epoch + 1})
	}
	if len(members) == 0 || len(members) > paxos.MaxVoters {
		return nil, fmt.Errorf("that would leave %d voters, and a cluster has 1 to %d", len(members), paxos.MaxVoters)
	}
	if slices.Equal(members, config.Voters.Members) {
		return members, nil
	}
	if !status.Quorum {
		return nil, errors.New("no quorum of the present voters is up, and a change needs one")
	}
	var down []string
	for _, m := range members {
		if p := peerOf(status, m.ID); !p.Voting && (!p.Up || m.Since <= config.Epoch) {
			down = append(down, m.Name)
		}
	}
	if 2*len(down) >= len(members) {
		return nil, fmt.Errorf("that would leave no live quorum: of the %d voters then, %q are down", len(members), down)
	}
	return members, nil
}

func checkNewcomer(status core.Status, voters []paxos.Member, m paxos.Member) error {
	if m.Name == "" || len(m.Name) > paxos.MaxName {
		return fmt.Errorf("a member's name has 1 to %d bytes", paxos.MaxName)
	}
	if slices.ContainsFunc(voters, func(voter paxos.Member) bool { return voter.Name == m.Name }) {
		return fmt.Errorf("another voter is named %q; to take its place, use `rmwpaxos member replace`", m.Name)
	}
	newcomer := peerOf(status, m.ID)
	if !newcomer.Up {
		return fmt.Errorf("%q does not answer; start it with --join first", m.Name)
	}
	for _, voter := range status.Config.Voters.Members {
		if used := peerOf(status, voter.ID).Used; used > newcomer.Slots {
			return fmt.Errorf("%q has room for %d keys, and %d slots are in use; restart it with a higher --registers",
				m.Name, newcomer.Slots, used)
		}
		used, room := peerOf(status, voter.ID).Storage.ValueUsed, newcomer.Storage.ValueRoom+newcomer.Storage.OwnRoom
		if newcomer.Upgraded && used > room {
			return fmt.Errorf("%q has room for %s of values, and %s are in use; restart it with a higher --value-room",
				m.Name, units.Rounded(room), units.Rounded(used))
		}
	}
	return nil
}

// peerOf describes any member, this one too.
func peerOf(status core.Status, id paxos.MemberID) core.Peer {
	if id == status.Member {
		return core.Peer{
			Member: id, Up: status.Standing != core.Failed, Voting: status.Standing == core.Voter,
			Used: status.Used, Slots: status.Slots, Damaged: status.Damaged, Storage: status.Storage, Upgraded: true,
		}
	}
	if i := slices.IndexFunc(status.Peers, func(p core.Peer) bool { return p.Member == id }); i >= 0 {
		return status.Peers[i]
	}
	return core.Peer{}
}

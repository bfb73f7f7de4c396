package replica

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

const newcomerPoll = 20 * time.Millisecond

// noNewcomerError is a refusal that news from gossip may lift.
type noNewcomerError struct{ error }

var errMemberUsage = errors.New("usage: " + admin.MemberCommand + " ADD name | REMOVE name | REPLACE old [new]")

func (r *Replica) changeMembers(ctx context.Context, args [][]byte) ([]byte, error) {
	words := make([]string, len(args))
	for i, arg := range args {
		words[i] = string(arg)
	}
	if err := r.ChangeMembers(ctx, words...); err != nil {
		return nil, err
	}
	return []byte("OK"), nil
}

// ChangeMembers takes the arguments of admin.MemberCommand, and returns once the change is complete.
func (r *Replica) ChangeMembers(ctx context.Context, words ...string) error {
	add, remove, err := r.awaitPlan(ctx, words)
	if err == nil {
		r.log.Info("changing the voters", "add", add, "remove", remove)
		err = r.loop.ChangeVoters(ctx, add, remove)
	}
	if err == nil || errors.Is(err, register.ErrUncertain) {
		return err
	}
	// The replica gives this promise, and not the command line, because older releases do not keep it.
	return fmt.Errorf("%w; this request will not take effect", err)
}

// awaitPlan gives a replica that has just started the time of one request to be heard of here.
func (r *Replica) awaitPlan(ctx context.Context, words []string) (add []paxos.Member, remove []paxos.MemberID, err error) {
	ctx, cancel := context.WithTimeout(ctx, r.timeout())
	defer cancel()
	for {
		members := r.Snapshot().Members
		add, remove, err = planChange(members, words)
		_, unknown := errors.AsType[noNewcomerError](err)
		silent := len(add) > 0 && slices.ContainsFunc(members, func(m admin.Member) bool { return idOf(m) == add[0].ID && !m.Alive })
		if !unknown && !silent {
			return add, remove, err
		}
		select {
		case <-ctx.Done():
			return add, remove, err
		case <-time.After(newcomerPoll):
		}
	}
}

// planChange turns the names in a member command into ids.
func planChange(members []admin.Member, words []string) (add []paxos.Member, remove []paxos.MemberID, err error) {
	if len(words) < 2 {
		return nil, nil, errMemberUsage
	}
	verb, names := strings.ToUpper(words[0]), words[1:]
	if verb != "ADD" && verb != "REMOVE" && verb != "REPLACE" || len(names) > 2 || len(names) == 2 && verb != "REPLACE" {
		return nil, nil, errMemberUsage
	}
	var leaving admin.Member
	newName := names[len(names)-1]
	if verb != "ADD" {
		if leaving, err = findVoter(members, names[0]); err != nil {
			return nil, nil, err
		}
		remove = append(remove, idOf(leaving))
		if len(names) == 1 {
			newName = leaving.Name
		}
	}
	if verb == "REMOVE" {
		return nil, remove, nil
	}
	joining, err := findNewcomer(members, newName)
	if err != nil {
		return nil, nil, noNewcomerError{err}
	}
	for _, m := range members {
		if m.Voter && m.Name == joining.Name && m.ID != leaving.ID && m.ID != joining.ID {
			return nil, nil, fmt.Errorf("a voter is already named %s; run `rmwpaxos member replace %s`, or give the new replica another --name",
				m.Name, admin.ShellWord(m.Name))
		}
	}
	return []paxos.Member{{ID: idOf(joining), Name: joining.Name}}, remove, nil
}

func findVoter(members []admin.Member, name string) (admin.Member, error) {
	var voters []string
	for _, m := range members {
		// While a member is replaced, the old and the new share its name.
		if m.Voter && !m.Joining || m.Excused {
			if m.Name == name || m.ID == name {
				return m, nil
			}
			voters = append(voters, m.Name)
		}
	}
	if len(voters) == 0 {
		return admin.Member{}, errors.New("this replica knows no voters yet; `rmwpaxos status` says why")
	}
	return admin.Member{}, fmt.Errorf("no voter is named %.64q; the voters are %s", name, strings.Join(voters, ", "))
}

func findNewcomer(members []admin.Member, name string) (admin.Member, error) {
	var found admin.Member
	var ids []string
	votes := false
	for _, m := range members {
		switch {
		case m.Name != name && m.ID != name, m.Excused && !m.Voter && !m.Alive:
		case m.Voter && !m.Joining:
			votes = true
		default:
			found, ids = m, append(ids, m.ID)
		}
	}
	switch {
	case len(ids) == 1:
		return found, nil
	case len(ids) > 1:
		return found, fmt.Errorf("several replicas are named %s; give one of the ids %s", name, strings.Join(ids, ", "))
	case votes:
		return found, fmt.Errorf("%s is a voter already, and no new replica of that name is running; if its data file is lost, start it on an empty one first", name)
	}
	return found, fmt.Errorf("no running replica is named %.64q; start it with --name and --join, and see that `rmwpaxos status` lists it", name)
}

func idOf(m admin.Member) paxos.MemberID {
	id, _ := strconv.ParseUint(m.ID, 16, 64) // It was made by MemberID.String.
	return paxos.MemberID(id)
}

package upkeep

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/units"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

const (
	// growthTime is how long a resize waits for the files to grow.
	growthTime = 5 * time.Minute
	growthPoll = 20 * time.Millisecond
)

var errCannotWrite = errors.New("this replica cannot write its data file; ask another")

// Resize raises the sizes of every member, and returns once those that are up have them. The
// others follow when they are back. It can be repeated, and changes nothing if this member cannot grow.
func Resize(h Host, to paxos.Sizes) error {
	status, err := statusOf(h)
	if err == nil {
		err = checkResize(status, to)
	}
	if err != nil {
		return err
	}
	if to.MaxValue == status.Config.MaxValue {
		to.MaxValue = 0
	}
	for waited := time.Duration(0); ; waited += growthPoll {
		err := on(h, func(c *core.Core) {
			// A member forgets a wish that has failed, and after a while the failure too.
			if status = c.Status(); waited == 0 || status.CannotGrow == nil {
				c.Resize(to)
				status = c.Status()
			}
		})
		if err != nil {
			return err
		}
		grown, err := haveGrown(status, to, waited)
		if err != nil {
			return err
		}
		if grown {
			if err := awaitOwnDisk(h); err != nil {
				return err
			}
			return raiseMaxValue(h, to.MaxValue)
		}
		if err := h.Sleep(growthPoll); err != nil {
			return err
		}
	}
}

// awaitOwnDisk is needed because a member's status shows its sizes before they are durable. Its peers' news never does.
func awaitOwnDisk(h Host) error {
	failure, stopped := Durably(h, func(*core.Core) {})
	if stopped == nil && failure != nil {
		return errCannotWrite
	}
	return stopped
}

func checkResize(status core.Status, to paxos.Sizes) error {
	config := status.Config
	switch {
	case config.Epoch == 0:
		return errNoCluster
	case status.Standing == core.Failed:
		return errCannotWrite
	case to.MaxValue != 0 && to.MaxValue < config.MaxValue:
		return fmt.Errorf("the cluster takes values of up to %s, and --max-value cannot be lowered", units.Size(config.MaxValue))
	}
	fewest := status.Slots
	for _, p := range status.Peers {
		_, votes := config.Member(p.Member)
		switch {
		case p.Up && !p.Upgraded:
			return fmt.Errorf("%s runs a release that cannot grow while it serves; upgrade it first", nameOf(config, p.Member))
		// The first release would stop voting on hearing of another --max-value.
		case votes && !p.Upgraded && to.MaxValue > config.MaxValue:
			return fmt.Errorf("%s does not answer, and may run a release that cannot take a higher --max-value; start it, or replace it", nameOf(config, p.Member))
		case p.Up:
			fewest = min(fewest, p.Slots)
		}
	}
	if to.Registers != 0 && to.Registers < fewest {
		return fmt.Errorf("every replica has %d registers or more, and --registers cannot be lowered", fewest)
	}
	return nil
}

func haveGrown(status core.Status, to paxos.Sizes, waited time.Duration) (bool, error) {
	if status.Standing == core.Failed {
		return false, errCannotWrite
	}
	if !status.Storage.Resized.Covers(to) && status.CannotGrow != nil {
		return false, fmt.Errorf("the data file of %s %w", nameOf(status.Config, status.Member), status.CannotGrow)
	}
	behind := func(p core.Peer) bool { return p.Up && !p.Storage.Resized.Covers(to) }
	switch i := slices.IndexFunc(status.Peers, behind); {
	// Sizes that no quorum has could be lost with the members that have them.
	case i < 0 && status.Storage.Resized.Covers(to) && status.Quorum:
		return true, nil
	case !status.Quorum && waited > 2*time.Second:
		return false, fmt.Errorf("%w: no quorum of voters answers, so only some members may have grown; run this again once one does", register.ErrUncertain)
	// An earlier failure shows until the next try.
	case i >= 0 && status.Peers[i].Storage.CannotGrow && waited > 2*time.Second:
		return false, fmt.Errorf("the data file of %s cannot grow, and its own status says why; make room there, and run this again", nameOf(status.Config, status.Peers[i].Member))
	case waited > growthTime:
		return false, fmt.Errorf("the data files are still growing after %v; run this again later", growthTime)
	}
	return false, nil
}

func nameOf(config paxos.Config, id paxos.MemberID) string {
	m, _ := config.Member(id)
	return cmp.Or(m.Name, "member "+id.String())
}

// raiseMaxValue takes a new epoch, so that no acceptor is sent a value that it does not know to be allowed.
func raiseMaxValue(h Host, size int) error {
	if size == 0 {
		return nil
	}
	return amend(h, func(next *paxos.Config) { next.MaxValue = max(next.MaxValue, size) })
}

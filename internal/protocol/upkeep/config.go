package upkeep

import (
	"fmt"

	"github.com/rmwpaxos/rmwpaxos/internal/network/wire"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

var errOvertaken = fmt.Errorf("%w: the configuration changed meanwhile", register.ErrUnavailable)

// agree tries to make next the successor of the configuration before it, and
// adopts whatever the reserved register then holds. It returns errOvertaken if
// that was chosen by another. With the zero Config it only reads.
func agree(h Host, next paxos.Config) error {
	var chosen []byte
	request := register.Request{Key: paxos.ConfigKey, Mode: register.Update}
	request.Op = register.OpFunc(func(old register.Value, env register.Env) (register.Value, bool) {
		chosen = append(chosen[:0], old.Data...)
		// An absent register stands for the founders' configuration.
		stored, err := wire.DecodeConfig(old.Data)
		// An epoch's successor is chosen by that epoch's voters, and by no others.
		if old.Kind != register.Absent && (err != nil || stored.Epoch+1 != next.Epoch) || env.Epoch+1 != next.Epoch {
			return register.Value{}, false
		}
		chosen = wire.AppendConfig(chosen[:0], next)
		return register.Value{Kind: register.String, Data: chosen}, true
	})
	if err := do(h, []*register.Request{&request}); err != nil {
		return err
	}
	if request.Err != nil {
		return request.Err
	}
	if config, err := wire.DecodeConfig(chosen); err == nil {
		if err := on(h, func(c *core.Core) { c.Adopt(config) }); err != nil {
			return err
		}
	}
	if !request.Wrote && next.Epoch != 0 {
		return errOvertaken
	}
	return nil
}

// RaiseEpoch starts a new epoch with the same voters, which voids every promise
// made so far. From then on all versions are above floor, but for one fast write
// per key by a proposer that has not heard of the epoch yet.
func RaiseEpoch(h Host, floor uint64) error {
	return amend(h, func(next *paxos.Config) { next.Floor = max(next.Floor, floor) })
}

// amend starts a new epoch with the same voters.
func amend(h Host, change func(next *paxos.Config)) error {
	err := insist(h, func() error {
		status, err := statusOf(h)
		if err != nil {
			return err
		}
		if status.Config.Epoch == 0 {
			return errNoCluster
		}
		next := status.Config
		next.Epoch++
		change(&next)
		return agree(h, next)
	})
	if err != nil {
		return err
	}
	return announce(h)
}

// announce returns once a quorum is in this member's epoch, which a read shows. Until then the one before lives on.
func announce(h Host) error {
	return insist(h, func() error { return agree(h, paxos.Config{}) })
}

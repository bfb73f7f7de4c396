package upkeep

import (
	"fmt"
	"math"

	"github.com/rmwpaxos/rmwpaxos/internal/network/wire"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

var errOvertaken = fmt.Errorf("%w: the configuration changed meanwhile", register.ErrUnavailable)

// agree tries to make next the successor of the configuration before it, and
// adopts whatever the reserved register then holds. It returns errOvertaken if
// that was chosen by another. With the zero Config it only reads.
func agree(h Host, next paxos.Config) error { return agreeNoting(h, next, nil) }

// agreeNoting is agree, and has note change what the cluster remembers of its healing, in the same write.
func agreeNoting(h Host, next paxos.Config, note func(*paxos.Healing)) error {
	var chosen paxos.Config
	var healing paxos.Healing
	request := register.Request{Key: paxos.ConfigKey, Mode: register.Update}
	if next.Epoch == 0 {
		request.Mode = register.Read
	}
	request.Op = register.OpFunc(func(old register.Value, env register.Env) (register.Value, bool) {
		// An absent register stands for the founders' configuration.
		stored, err := wire.DecodeConfig(old.Data)
		if chosen = stored; err != nil {
			chosen = paxos.Config{}
		}
		healing, _ = wire.DecodeHealing(old.Receipts, stored) // There is none until the first remedy.
		// An epoch's successor is chosen by that epoch's voters, and by no others.
		if old.Kind != register.Absent && (err != nil || stored.Epoch+1 != next.Epoch) || env.Epoch+1 != next.Epoch {
			return register.Value{}, false
		}
		if chosen = next; note != nil {
			note(&healing)
		}
		value := register.Value{Kind: register.String, Data: wire.AppendConfig(nil, next)}
		// As receipts it passes through the first release, which can read no longer configuration.
		if healing.Total > 0 {
			value.Receipts, value.ReceiptsUntil = wire.AppendHealing(nil, healing, next), math.MaxInt64
		}
		return value, true
	})
	if err := do(h, []*register.Request{&request}); err != nil {
		return err
	}
	if request.Err != nil {
		return request.Err
	}
	err := on(h, func(c *core.Core) {
		if u := c.Upkeep(); chosen.Epoch > u.HealingEpoch {
			u.Healing, u.HealingEpoch = healing, chosen.Epoch
		}
		c.Adopt(chosen)
	})
	if err == nil && !request.Wrote && next.Epoch != 0 {
		return errOvertaken
	}
	return err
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

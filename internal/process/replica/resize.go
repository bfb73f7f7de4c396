package replica

import (
	"context"
	"errors"
	"strconv"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/pmem"
)

var errResizeUsage = errors.New("usage: " + admin.ResizeCommand + " registers max-value value-room, as plain numbers, with 0 for each that is to stay")

// Resize raises the sizes of all members. A zero leaves that size as it is.
func (r *Replica) Resize(ctx context.Context, to paxos.Sizes) error {
	if err := (pmem.Options{Registers: to.Registers, MaxValue: to.MaxValue, ValueRoom: to.ValueRoom}).Validate(); err != nil {
		return err
	}
	r.log.Info("resizing", "registers", to.Registers, "max_value", to.MaxValue, "value_room", to.ValueRoom)
	return r.loop.Resize(ctx, to)
}

func (r *Replica) serveResize(ctx context.Context, args [][]byte) ([]byte, error) {
	var numbers [3]int
	if len(args) != len(numbers) {
		return nil, errResizeUsage
	}
	for i, arg := range args {
		var err error
		if numbers[i], err = strconv.Atoi(string(arg)); err != nil {
			return nil, errResizeUsage
		}
	}
	return []byte("OK"), r.Resize(ctx, paxos.Sizes{Registers: numbers[0], MaxValue: numbers[1], ValueRoom: int64(numbers[2])})
}

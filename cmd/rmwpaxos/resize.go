package main

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/units"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// The flags have variables of their own: those of serve would make every resize ask for the sizes of the start.
type resizeCmd struct {
	clientFlags
	Registers *units.Count `env:"RMWPAXOS_RESIZE_REGISTERS" placeholder:"N" help:"Room for keys."`
	MaxValue  *units.Size  `env:"RMWPAXOS_RESIZE_MAX_VALUE" placeholder:"SIZE" help:"The longest stored value, up to 64KiB."`
	ValueRoom *units.Size  `env:"RMWPAXOS_RESIZE_VALUE_ROOM" placeholder:"SIZE" help:"Room for all values."`
}

func (resizeCmd) Help() string {
	return `Example:

	rmwpaxos resize --registers 1M --max-value 64KiB

No replica restarts, and sizes only rise. The room for values grows with --registers. A replica that is down follows when it is back. If the command is interrupted, run it again. A Redis client can send RMW.RESIZE with the three numbers, and 0 for no change.`
}

func (c resizeCmd) sizes() (paxos.Sizes, error) {
	o, err := storageFlags{Durability: "auto", Registers: c.Registers, MaxValue: c.MaxValue, ValueRoom: c.ValueRoom}.options()
	to := paxos.Sizes{Registers: o.Registers, MaxValue: o.MaxValue, ValueRoom: o.ValueRoom}
	if err == nil && to == (paxos.Sizes{}) {
		err = errors.New("give --registers, --max-value or --value-room")
	}
	return to, err
}

func (c resizeCmd) Validate() error {
	_, err := c.sizes()
	return err
}

func (c resizeCmd) Run(ctx context.Context) error {
	to, err := c.sizes()
	if err != nil {
		return err
	}
	endpoint, err := c.endpoint()
	if err != nil {
		return err
	}
	conn, err := endpoint.Connect(ctx)
	if err != nil {
		return err
	}
	defer conn.Close()
	if err := conn.Resize(ctx, to); errors.Is(err, register.ErrUncertain) || errors.Is(err, register.ErrUnavailable) {
		return fmt.Errorf("%w; the resize may be half done, which is harmless: run it again", err)
	} else if err != nil {
		return errors.New(strings.TrimPrefix(err.Error(), "ERR "))
	}
	fmt.Println("The resize is complete.")
	status, err := conn.Status(ctx)
	if err != nil {
		return nil //nolint:nilerr // The rest is only a courtesy.
	}
	fmt.Printf("Values may have up to %s.\n", units.Size(status.MaxValue))
	for _, m := range status.Members {
		if m.Alive {
			fmt.Printf("%s has %d registers, and %s for values.\n", m.Name, m.Slots, units.Rounded(m.ValueRoomBytes))
		} else {
			fmt.Printf("%s is down, and grows when it is back.\n", m.Name)
		}
	}
	return nil
}

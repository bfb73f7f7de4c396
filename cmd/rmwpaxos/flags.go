package main

import (
	"fmt"
	"strconv"

	"github.com/rmwpaxos/rmwpaxos/internal/network/link"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/units"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/pmem"
)

// storageFlags are shared by the commands that create data files.
type storageFlags struct {
	Durability string       `enum:"auto,dax,page,volatile" default:"auto" placeholder:"MODE" help:"auto, dax, page or volatile (default ${default})."`
	Registers  *units.Count `placeholder:"N" help:"Room for keys (default: the file's, or 65536)."`
	MaxValue   *units.Size  `placeholder:"SIZE" help:"The longest stored value (default: the cluster's, or 64KiB)."`
	ValueRoom  *units.Size  `placeholder:"SIZE" help:"Room for all values (default: the file's, or 2KiB per register)."`
}

func (f storageFlags) options() (o pmem.Options, err error) {
	if f.Registers != nil {
		if o.Registers = int(*f.Registers); o.Registers < 1 || o.Registers > pmem.MaxRegisters {
			return o, fmt.Errorf("--registers %d is out of range; use 1 to %d", o.Registers, pmem.MaxRegisters)
		}
	}
	if f.MaxValue != nil {
		if o.MaxValue = int(*f.MaxValue); o.MaxValue < 1 || o.MaxValue > paxos.MaxStoredValue {
			return o, fmt.Errorf("--max-value %s is out of range; use 1B to %s", *f.MaxValue, units.Size(paxos.MaxStoredValue))
		}
	}
	if f.ValueRoom != nil {
		if o.ValueRoom = int64(*f.ValueRoom); o.ValueRoom < 1 || o.ValueRoom > pmem.MaxValueRoom {
			return o, fmt.Errorf("--value-room %s is out of range; use 1B to %s", *f.ValueRoom, units.Size(pmem.MaxValueRoom))
		}
	}
	err = o.Durability.UnmarshalText([]byte(f.Durability))
	return o, err
}

// args passes the flags on to serve.
func (f storageFlags) args() []string {
	args := []string{"--durability", f.Durability}
	if f.Registers != nil {
		args = append(args, "--registers", strconv.Itoa(int(*f.Registers)))
	}
	if f.MaxValue != nil {
		args = append(args, "--max-value", f.MaxValue.String())
	}
	if f.ValueRoom != nil {
		args = append(args, "--value-room", f.ValueRoom.String())
	}
	return args
}

// fabricFlags are shared by the commands that reach acceptors.
type fabricFlags struct {
	Fabric string `enum:"auto,udp,verbs" default:"auto" placeholder:"KIND" help:"udp, verbs (RDMA), or auto to prefer verbs (default ${default})."`
	MTU    int    `placeholder:"BYTES" help:"The largest IP packet (default: discovered)."`
	rdmaFlags
}

func (f fabricFlags) policy() (policy link.Policy) {
	_ = policy.UnmarshalText([]byte(f.Fabric)) // kong has checked it.
	return policy
}

// args passes the flags on to serve.
func (f fabricFlags) args() []string {
	args := []string{"--fabric", f.Fabric}
	if f.MTU != 0 {
		args = append(args, "--mtu="+strconv.Itoa(f.MTU))
	}
	return append(args, f.verbs().Flags()...)
}

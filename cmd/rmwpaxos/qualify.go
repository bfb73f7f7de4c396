package main

import (
	"context"
	"os"
	"strings"

	"github.com/rmwpaxos/rmwpaxos/bench"
	"github.com/rmwpaxos/rmwpaxos/pmem"
)

type qualifyCmd struct {
	bench.Qualification
	rdmaFlags `group:"RDMA"`
}

func (qualifyCmd) Help() string {
	return `Example, with 'rmwpaxos bench-host --listen 10.0.0.2 --key-file bench.key' on the peer:

	rmwpaxos qualify /mnt/pmem --peer 10.0.0.2 --key-file bench.key

It tests UDP and RDMA against a peer, times durable writes, and kills a scratch replica under load.
It exits with 1 if a test fails. The report names this host's devices and addresses, and no key.`
}

func (c qualifyCmd) qualification() bench.Qualification {
	c.RDMA = c.verbs()
	return c.Qualification
}

// Validate makes bad values a matter of usage.
func (c qualifyCmd) Validate() error { return c.qualification().Check() }

func (c qualifyCmd) Run(ctx context.Context) (err error) {
	q := c.qualification()
	if q.Binary, err = os.Executable(); err != nil {
		return err
	}
	var doctor strings.Builder
	if err := describeHost(&doctor, pmem.Inspect(q.Dir), inspectRDMA()); err != nil {
		return err
	}
	q.Doctor = doctor.String()
	return q.Qualify(ctx)
}

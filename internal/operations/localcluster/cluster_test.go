package localcluster_test

import (
	"context"
	"net"
	"strings"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster/clustertest"
)

func TestReplicasAreKilledMovedAndAdded(t *testing.T) {
	c := clustertest.Start(t, localcluster.Options{})
	ctx, cancel := context.WithTimeout(t.Context(), clustertest.Patience)
	defer cancel()
	first := c.Replicas[0].Pid()
	for _, r := range c.Replicas {
		r.Kill()
		if err := r.Move(); err != nil {
			t.Fatal(err)
		}
	}
	d, err := c.Add("d")
	if err != nil {
		t.Fatal(err)
	}
	if err := c.Start(ctx); err != nil {
		t.Fatal(err)
	}
	status, err := d.Endpoint().Status(ctx)
	if err != nil || status.Self().Voter || len(status.Members) != 4 || c.Replicas[0].Pid() == first {
		t.Errorf("%+v, %v", status, err)
	}
}

func TestOneFailedStartEndsTheWaitWithItsReason(t *testing.T) {
	c := clustertest.New(t, localcluster.Options{})
	squatter, err := net.Listen("tcp", c.Replicas[2].Gossip)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = squatter.Close() }()
	ctx, cancel := context.WithTimeout(t.Context(), clustertest.Patience)
	defer cancel()
	if err := c.Start(ctx); err == nil || !strings.Contains(err.Error(), "replica c ended: --gossip") {
		t.Errorf("Start: %v", err)
	}
}

package core

import (
	"errors"
	"fmt"
	"slices"

	"github.com/rmwpaxos/rmwpaxos/internal/network/link"
	"github.com/rmwpaxos/rmwpaxos/internal/network/wire"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

// Identity is what gossip tells others about this member.
type Identity struct {
	Member  paxos.MemberID
	Cluster paxos.ClusterID
	// Admitted says that the other voters have accepted this run of the member.
	Admitted bool
	Pledge   []paxos.Member
	Route    link.Route
	// MaxValue is zero in a client.
	MaxValue int
	// Raised says that a resize has raised it.
	Raised bool
}

// Identity returns who this is now.
func (c *Core) Identity() Identity {
	id := Identity{
		Member: c.record.Member, Cluster: c.record.Cluster, Admitted: c.Voting(),
		Pledge: c.record.Pledge, Route: c.link.Route(),
	}
	if c.store != nil {
		id.MaxValue, id.Raised = c.store.MaxValue(), c.record.Resized.MaxValue != 0
	}
	return id
}

func (c *Core) loadIdentity() (err error) {
	if c.store != nil && len(c.store.Record()) > 0 {
		if c.record, err = wire.DecodeRecord(c.store.Record()); err != nil {
			return err
		}
	}
	c.pending.count, c.heartbeat.toldCount = c.record.Count, c.record.Count
	switch {
	case c.record.Member == 0:
		c.becomeStranger("")
	// The record is no safer than the registers, so it cannot say that they were never used.
	case c.store.Distrust() != "":
		c.becomeStranger(c.store.Distrust())
	default:
		c.startAdmission()
	}
	c.showIdentity()
	if c.record.Config.Epoch != 0 {
		c.enterConfig()
	}
	return c.failure
}

func (c *Core) showIdentity() {
	c.cluster.Store(uint64(c.record.Cluster))
	for _, l := range c.loops {
		l.link.SetIdentity(c.record.Cluster, c.record.Member)
	}
}

// becomeStranger takes a new identity. A file that may have forgotten a vote must
// not count as the member that cast it. Its registers stay, for a salvage.
func (c *Core) becomeStranger(reason string) {
	if c.record.Cluster == 0 {
		reason = ""
	}
	if reason != "" {
		c.o.Log.Error("this member does not vote; make it a voter again with: rmwpaxos member replace NAME", "reason", reason)
	}
	c.record.Member, c.record.Pledge, c.record.Since = paxos.MemberID(c.newID()), nil, 0
	c.record.Disowned = reason[:min(len(reason), wire.MaxReason)]
	c.position = -1
	for _, l := range c.loops {
		l.pending.dropHeld()
	}
	c.startAdmission()
	c.showIdentity()
	_ = c.commitRecord() // a failure is logged, and stops the voting
}

// saveRecord stores the record, to be durable at the next persist.
func (c *Core) saveRecord() {
	if c.store != nil && c.failure == nil {
		c.encoded = wire.AppendRecord(c.encoded[:0], &c.record)
		c.store.SetRecord(c.encoded)
	}
}

// commitRecord stores the record, to be durable before anything that is stored later.
func (c *Core) commitRecord() error {
	c.saveRecord()
	c.submit()
	c.changed()
	return c.failure
}

// Pledge agrees to a list of founders. Others may be told once that is durable.
func (c *Core) Pledge(founders []paxos.Member) error {
	c.record.Pledge = slices.Clone(founders)
	return c.commitRecord()
}

// Join makes this a member of a cluster. It learns the configuration from any member that it has a route to.
func (c *Core) Join(cluster paxos.ClusterID) error {
	if c.record.Cluster != 0 && c.record.Cluster != cluster {
		return fmt.Errorf("this is a member of cluster %s, not of cluster %s", c.record.Cluster, cluster)
	}
	c.record.Cluster, c.record.Pledge = cluster, nil
	c.showIdentity()
	c.greetSoon()
	return c.commitRecord()
}

// Found starts a cluster whose founders have all pledged the same list.
func (c *Core) Found(cluster paxos.ClusterID, founders []paxos.Member) error {
	if c.store == nil || len(founders) == 0 || len(founders) > paxos.MaxVoters {
		return errors.New("a cluster is founded by 1 to 9 replicas with data files")
	}
	if c.record.Cluster != 0 {
		return c.Join(cluster)
	}
	config := paxos.Config{Epoch: 1, MaxValue: c.store.MaxValue(), Voters: paxos.VoterSet{From: 1, Members: slices.Clone(founders)}}
	for i := range config.Voters.Members {
		config.Voters.Members[i].Since = 1
	}
	// The cluster and its first configuration reach the file together.
	c.record.Cluster, c.record.Pledge = cluster, nil
	c.showIdentity()
	c.Adopt(config)
	return c.failure
}

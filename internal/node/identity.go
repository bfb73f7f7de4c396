package node

import (
	"errors"
	"fmt"
	"slices"

	"github.com/rmwpaxos/rmwpaxos/internal/link"
	"github.com/rmwpaxos/rmwpaxos/internal/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/wire"
)

// Identity is what gossip tells others about this member.
type Identity struct {
	Member  paxos.MemberID
	Cluster paxos.ClusterID
	// Admitted says that the other voters have accepted this run of the member.
	Admitted bool
	Pledge   []paxos.Member
	Route    link.Route
}

// Identity returns who this is now.
func (n *Node) Identity() Identity {
	return Identity{
		Member: n.record.Member, Cluster: n.record.Cluster, Admitted: n.Voting(),
		Pledge: n.record.Pledge, Route: n.link.Route(),
	}
}

func (n *Node) loadIdentity() (err error) {
	if n.store != nil && len(n.store.Record()) > 0 {
		if n.record, err = wire.DecodeRecord(n.store.Record()); err != nil {
			return err
		}
	}
	switch {
	case n.record.Member == 0:
		n.becomeStranger("")
	// The record is no safer than the registers, so it cannot say that they were never used.
	case n.store.Distrust() != "":
		n.becomeStranger(n.store.Distrust())
	default:
		n.startAdmission()
	}
	n.link.SetIdentity(n.record.Cluster, n.record.Member)
	if n.record.Config.Epoch != 0 {
		n.enterConfig()
	}
	return n.failure
}

// becomeStranger takes a new identity. A file that may have forgotten a vote must
// not count as the member that cast it. Its registers stay, for a salvage.
func (n *Node) becomeStranger(reason string) {
	if n.record.Cluster == 0 {
		reason = ""
	}
	if reason != "" {
		n.o.Log.Error("this member does not vote; make it a voter again with: rmwpaxos member replace NAME", "reason", reason)
	}
	n.record.Member, n.record.Pledge, n.record.Since = paxos.MemberID(n.newID()), nil, 0
	n.record.Disowned = reason[:min(len(reason), wire.MaxReason)]
	n.position = -1
	n.startAdmission()
	n.link.SetIdentity(n.record.Cluster, n.record.Member)
	_ = n.commitRecord() // a failure is logged, and stops the voting
}

// saveRecord stores the record, to be durable at the next persist.
func (n *Node) saveRecord() {
	if n.store != nil && n.failure == nil {
		n.encoded = wire.AppendRecord(n.encoded[:0], &n.record)
		n.store.SetRecord(n.encoded)
	}
}

// commitRecord stores the record durably.
func (n *Node) commitRecord() error {
	n.saveRecord()
	if n.persist() != nil {
		n.held.clear()
	}
	n.changed()
	return n.failure
}

// Pledge durably agrees to a list of founders.
func (n *Node) Pledge(founders []paxos.Member) error {
	n.record.Pledge = slices.Clone(founders)
	return n.commitRecord()
}

// Join makes this a member of a cluster. It learns the configuration from any member that it has a route to.
func (n *Node) Join(cluster paxos.ClusterID) error {
	if n.record.Cluster != 0 && n.record.Cluster != cluster {
		return fmt.Errorf("this is a member of cluster %s, not of cluster %s", n.record.Cluster, cluster)
	}
	n.record.Cluster, n.record.Pledge = cluster, nil
	n.link.SetIdentity(cluster, n.record.Member)
	n.greetSoon()
	return n.commitRecord()
}

// Found starts a cluster whose founders have all pledged the same list.
func (n *Node) Found(cluster paxos.ClusterID, founders []paxos.Member) error {
	if n.store == nil || len(founders) == 0 || len(founders) > paxos.MaxVoters {
		return errors.New("a cluster is founded by 1 to 9 replicas with data files")
	}
	if n.record.Cluster != 0 {
		return n.Join(cluster)
	}
	config := paxos.Config{Epoch: 1, MaxValue: n.store.MaxValue(), Voters: paxos.VoterSet{From: 1, Members: slices.Clone(founders)}}
	for i := range config.Voters.Members {
		config.Voters.Members[i].Since = 1
	}
	// The cluster and its first configuration reach the file together.
	n.record.Cluster, n.record.Pledge = cluster, nil
	n.link.SetIdentity(cluster, n.record.Member)
	n.Adopt(config)
	return n.failure
}

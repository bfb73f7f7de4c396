package resp

import (
	"fmt"
	"slices"
	"strings"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/internal/redis/command"
	"github.com/rmwpaxos/rmwpaxos/internal/redis/directory"
)

const (
	errNoCluster   command.Refusal = "ERR This instance has cluster support disabled"
	errClusterDown command.Refusal = "CLUSTERDOWN this replica has no quorum, so it does not know who serves; ask another"
)

// byMode picks the text that describes this server.
func (s *Server) byMode(standalone, cluster string) string {
	if s.config.Cluster {
		return cluster
	}
	return standalone
}

// nodeID has the 40 digits that clients expect.
func nodeID(n directory.Node) string { return fmt.Sprintf("%040x", uint64(n.ID)) }

// clusterOption is READONLY, READWRITE and ASKING, which change nothing where any replica serves any key.
func (c *conn) clusterOption([][]byte) error {
	if !c.server.config.Cluster {
		return errNoCluster
	}
	c.reply.OK()
	return nil
}

func (c *conn) cluster(args [][]byte) error {
	if !c.server.config.Cluster {
		return errNoCluster
	}
	sub, err := subcommand("cluster", args, map[string]int{"slots": 2, "shards": 2, "nodes": 2, "info": 2, "myid": 2, "keyslot": 3})
	if err != nil {
		return err
	}
	switch sub {
	case "help":
		c.help("cluster")
	case "keyslot":
		c.reply.Int(int64(directory.SlotOf(args[2])))
	case "myid":
		c.reply.Text(nodeID(c.server.freshView().Self))
	case "info":
		c.clusterInfo(c.server.freshView())
	default:
		return c.tellHomes(sub, c.server.freshView())
	}
	return nil
}

func (c *conn) tellHomes(form string, v *directory.View) error {
	if !v.Informed() {
		return errClusterDown
	}
	switch c.homes = v; form {
	case "slots":
		c.clusterSlots(v)
	case "shards":
		c.clusterShards(v)
	case "nodes":
		c.clusterNodes(v)
	}
	return nil
}

// shard is a home with all its ranges.
type shard struct {
	directory.Node
	ranges []directory.Range
}

func shardsOf(v *directory.View) (shards []shard) {
	for _, r := range v.Ranges {
		at := slices.IndexFunc(shards, func(s shard) bool { return s.Node == r.Home })
		if at < 0 {
			at, shards = len(shards), append(shards, shard{Node: r.Home})
		}
		shards[at].ranges = append(shards[at].ranges, r)
	}
	return shards
}

func (c *conn) clusterSlots(v *directory.View) {
	w := &c.reply
	w.Array(len(v.Ranges))
	for _, r := range v.Ranges {
		w.Array(3)
		w.Int(int64(r.First))
		w.Int(int64(r.Last))
		w.Array(4)
		w.Text(r.Home.Host)
		w.Int(int64(r.Home.Port))
		w.Text(nodeID(r.Home))
		w.Map(0)
	}
}

func (c *conn) clusterShards(v *directory.View) {
	w, shards, portField := &c.reply, shardsOf(v), "port"
	if c.server.config.TLS != nil {
		portField = "tls-port"
	}
	w.Array(len(shards))
	for _, s := range shards {
		w.Map(2)
		w.Text("slots")
		w.Array(2 * len(s.ranges))
		for _, r := range s.ranges {
			w.Int(int64(r.First))
			w.Int(int64(r.Last))
		}
		w.Text("nodes")
		w.Array(1)
		w.Map(7)
		c.texts("id", nodeID(s.Node), portField)
		w.Int(int64(s.Port))
		c.texts("ip", s.Host, "endpoint", s.Host, "role", "master", "replication-offset")
		w.Int(0)
		c.texts("health", "online")
	}
}

func (c *conn) clusterNodes(v *directory.View) {
	shards := shardsOf(v)
	// Clients look for the line of the replica that they ask.
	if !slices.ContainsFunc(shards, func(s shard) bool { return s.Node == v.Self }) {
		shards = append(shards, shard{Node: v.Self})
	}
	var text strings.Builder
	for _, s := range shards {
		flags := "master"
		if s.Node == v.Self {
			flags = "myself,master"
		}
		fmt.Fprintf(&text, "%s %s:%d@0 %s - 0 0 %d connected", nodeID(s.Node), s.Host, s.Port, flags, v.Epoch)
		for _, r := range s.ranges {
			fmt.Fprintf(&text, " %d-%d", r.First, r.Last)
		}
		text.WriteByte('\n')
	}
	c.reply.Verbatim(text.String())
}

func (c *conn) clusterInfo(v *directory.View) {
	state, served, size := "fail", 0, 0
	if v.Informed() {
		state, served, size = "ok", directory.Slots, len(shardsOf(v))
	}
	text := fmt.Sprintf("cluster_state:%s\ncluster_slots_assigned:%d\ncluster_slots_ok:%d\ncluster_slots_pfail:0\ncluster_slots_fail:%d\n"+
		"cluster_known_nodes:%d\ncluster_size:%d\ncluster_current_epoch:%d\ncluster_my_epoch:%[7]d\n",
		state, directory.Slots, served, directory.Slots-served, max(size, 1), size, v.Epoch)
	c.reply.Verbatim(strings.ReplaceAll(text, "\n", "\r\n"))
}

// listedHere picks the keys that SCAN, KEYS and DBSIZE cover, and is nil for all. Cluster clients ask every home, and add up the answers.
func (s *Server) listedHere() (func(key []byte) bool, error) {
	if !s.config.Cluster {
		return nil, nil
	}
	v := s.freshView()
	if v.Standing != directory.Serving {
		return nil, errNoShare
	}
	return func(key []byte) bool { return v.Home(directory.SlotOf(key)) == v.Self }, nil
}

var errNoShare = fmt.Errorf("%w: this replica has no quorum or is stopping, so it has no share of the keys to list", register.ErrUnavailable)

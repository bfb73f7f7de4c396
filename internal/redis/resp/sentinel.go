package resp

import (
	"fmt"
	"slices"
	"strconv"
	"sync"

	"github.com/rmwpaxos/rmwpaxos/internal/redis/command"
	"github.com/rmwpaxos/rmwpaxos/internal/redis/directory"
)

const (
	maxMasterName  = 128
	maxMasterNames = 64
)

const errMasterDown command.Refusal = "MASTERDOWN this replica has no quorum, so it does not know who serves; ask another"

// usualMasterNames are listed before anyone has asked for them. redis-py looks its name up in the list, and never sends it.
var usualMasterNames = []string{"mymaster", "rmwpaxos"}

// masterNames are those that clients have asked for lately. All stand for the same replica, but announcements must name each.
type masterNames struct {
	mu     sync.Mutex
	asked  bool
	recent []string
}

func (m *masterNames) note(names ...string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.asked = true
	for _, name := range names {
		if !slices.Contains(usualMasterNames, name) {
			m.recent = append(slices.DeleteFunc(m.recent, func(known string) bool { return known == name }), name)
		}
	}
	m.recent = slices.Delete(m.recent, 0, max(0, len(m.recent)-maxMasterNames))
}

func (m *masterNames) all() []string {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Concat(usualMasterNames, m.recent)
}

// AskedAsSentinel reports whether any client has.
func (s *Server) AskedAsSentinel() bool {
	s.masters.mu.Lock()
	defer s.masters.mu.Unlock()
	return s.masters.asked
}

// role is ROLE. Every replica takes writes.
func (c *conn) role([][]byte) error {
	c.reply.Array(3)
	c.reply.Text("master")
	c.reply.Int(0)
	c.reply.Array(0)
	return nil
}

func (c *conn) sentinel(args [][]byte) error {
	sub, err := subcommand("sentinel", args, map[string]int{
		"get-master-addr-by-name": 3, "master": 3, "masters": 2, "sentinels": 3, "replicas": 3, "slaves": 3, "ckquorum": 3, "myid": 2,
	})
	if err != nil {
		return err
	}
	var names []string
	for _, name := range args[2:] {
		// Clients split announcements at spaces.
		if len(name) == 0 || len(name) > maxMasterName || slices.ContainsFunc(name, func(b byte) bool { return b <= ' ' }) {
			return command.Refusal(fmt.Sprintf("ERR a master name has 1 to %d bytes, without spaces or control characters", maxMasterName))
		}
		names = append(names, string(name))
	}
	c.server.masters.note(names...)
	w, v := &c.reply, c.server.freshView()
	switch {
	case sub == "help":
		c.help("sentinel")
	case sub == "myid":
		w.Text(nodeID(v.Self))
	case sub == "masters":
		// An error would keep redis-py from asking the next replica.
		names = c.server.masters.all()
		w.Array(len(names))
		for _, name := range names {
			c.describeMaster(name, v)
		}
	case !v.Informed():
		return errMasterDown
	case sub == "get-master-addr-by-name":
		w.Array(2)
		c.texts(v.Master.Host, strconv.Itoa(v.Master.Port))
	case sub == "master":
		c.describeMaster(names[0], v)
	case sub == "sentinels":
		w.Array(len(v.Others))
		for _, other := range v.Others {
			c.describeInstance(nodeID(other), other, "sentinel")
		}
	case sub == "ckquorum":
		w.Status(fmt.Sprintf("OK %d usable Sentinels. Quorum and failover authorization can be reached", len(v.Others)+1))
	default:
		// Clients would check that a replica's role is "slave". Without one they read from the master.
		w.Array(0)
	}
	return nil
}

func (c *conn) describeMaster(name string, v *directory.View) {
	master, flags := v.Master, "master"
	if !v.Informed() {
		master, flags = v.Self, "s_down,o_down,master"
	}
	c.describeInstance(name, master, flags, "role-reported", "master", "config-epoch", strconv.FormatUint(v.Epoch, 10),
		"num-slaves", "0", "num-other-sentinels", strconv.Itoa(len(v.Others)), "quorum", "1")
}

func (c *conn) describeInstance(name string, n directory.Node, flags string, more ...string) {
	c.reply.Map(5 + len(more)/2)
	c.texts("name", name, "ip", n.Host, "port", strconv.Itoa(n.Port), "runid", nodeID(n), "flags", flags)
	c.texts(more...)
}

package rig

import (
	"context"
	"crypto/rand"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strconv"
	"strings"

	"github.com/rmwpaxos/rmwpaxos/bench/internal/baseline"
	"github.com/rmwpaxos/rmwpaxos/bench/internal/remote"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/secret"
)

// Connect takes the agents at Settings.Hosts until the end of the Scope, and notes what they are.
func (s *Session) Connect() (hosts []*remote.Host, err error) {
	if len(s.Hosts) == 0 {
		return nil, nil
	}
	keys, err := secret.ReadKeys(s.KeyFile)
	if err != nil {
		return nil, fmt.Errorf("--key-file: %w", err)
	}
	for _, addr := range s.Hosts {
		h, err := remote.Connect(s, addr, keys)
		if err != nil {
			return nil, err
		}
		s.Defer(h.Close)
		var facts []string
		for _, fact := range h.Facts {
			facts = append(facts, fact.Value)
		}
		if h.Boot != "" && h.Boot == bootID() {
			facts, s.sharesMachine = []string{"it is on this machine, and shares its cores"}, true
		}
		s.Note(fmt.Sprintf("Host %s: %s.", addr, strings.Join(facts, "; ")))
		hosts, s.emulatedAfar = append(hosts, h), s.emulatedAfar || h.EmulatesRDMA
	}
	return hosts, nil
}

func bootID() string {
	id, _ := os.ReadFile("/proc/sys/kernel/random/boot_id") // Other systems have none.
	return string(id)
}

// SharesMachine reports whether the benchmark's other replicas, or some of them, run on this machine.
func (s *Session) SharesMachine() bool {
	return s.sharesMachine || s.Running == nil && len(s.Hosts) == 0
}

// Place is where this host's endpoints open: towards the other hosts, or else on loopback.
func (s *Session) Place(hosts []*remote.Host) baseline.Place {
	if len(hosts) > 0 {
		return baseline.Place{IP: hosts[0].OwnIP, RDMA: s.RDMA}
	}
	return baseline.Place{IP: netip.MustParseAddr("127.0.0.1"), RDMA: s.RDMA}
}

// secure gives a cluster across hosts a key and a password of its own.
func (c *Cluster) secure(dir string) (flags []string, err error) {
	c.key, c.password = secret.NewKey(), rand.Text()
	c.config.KeyFile, flags, err = remote.Secure(dir, c.key, c.password)
	return flags, err
}

// spread starts the replicas of the other hosts, and has those of this one join them.
func (c *Cluster) spread(spec Spec) error {
	s := c.session
	orders := remote.ReplicaOrders{
		Durability: string(c.config.Durability), Fabric: s.Fabric, Bootstrap: spec.Replicas, Registers: c.config.Registers, MaxValue: c.MaxValue,
		Key: c.key, Password: c.password, Pprof: s.Profile != "",
	}
	for i, h := range spec.Hosts {
		orders.Name = fmt.Sprint("host", i+1)
		r, err := h.StartReplica(orders)
		if err != nil {
			return err
		}
		s.Note(fmt.Sprintf("The replica on %s has %s durability, on %s.", h.Addr, r.Durability, r.FileSystem))
		c.afar, orders.Join = append(c.afar, r), append(orders.Join, r.Gossip)
	}
	c.hosts = spec.Hosts
	for _, r := range c.Replicas {
		remote.MoveTo(r, s.Place(spec.Hosts).IP)
		r.Join, r.Flags = orders.Join, []string{"--bootstrap", strconv.Itoa(spec.Replicas)}
	}
	return nil
}

// Lend is `rmwpaxos bench-host`. It completes the agent with what it knows of this host, and keeps data files in dir.
func Lend(ctx context.Context, agent *remote.Agent, dir string, listener net.Listener) error {
	p, err := choosePlaces(dir)
	if err != nil {
		return err
	}
	agent.Room = func(durability string) (dir, kind string) {
		dir = p.of(durability == "volatile")
		return dir, fileSystem(dir)
	}
	agent.Description = remote.Description{Facts: describeHost(), EmulatesRDMA: emulated("verbs"), Boot: bootID()}
	return agent.Serve(ctx, listener)
}

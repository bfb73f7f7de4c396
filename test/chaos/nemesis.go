//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"math/rand/v2"
	"os"
	"slices"
	"sync"
	"syscall"
	"time"
)

// fault strikes the replicas in service, which it gets in a random order. It returns whom it struck, and how to undo that.
type fault struct {
	name   string
	strike func(c *cluster, r []*replica) (whom string, undo remedy, err error)
}

type remedy func() (droppedPackets int, err error)

// One fault of each list can be in force at a time, so together they sometimes take the quorum away.
var processFaults = []fault{
	{"kill -9 one", func(c *cluster, r []*replica) (string, remedy, error) { return kill(c, mortal(c, r)[:1]) }},
	{"kill -9 two", func(c *cluster, r []*replica) (string, remedy, error) {
		victims := mortal(c, r)
		return kill(c, victims[:min(len(victims), 2)])
	}},
	{"SIGSTOP", func(_ *cluster, r []*replica) (string, remedy, error) {
		p := r[0].latest.Load()
		return r[0].name, func() (int, error) { return 0, p.signal(syscall.SIGCONT) }, p.signal(syscall.SIGSTOP)
	}},
}

var networkFaults = []fault{
	{"isolate one", func(_ *cluster, r []*replica) (string, remedy, error) {
		return cut(append(waysFrom(r[:1], r[1:]), waysFrom(r[1:], r[:1])...)...)
	}},
	{"cut one link", func(_ *cluster, r []*replica) (string, remedy, error) {
		return cut(way{r[0], r[1]}, way{r[1], r[0]})
	}},
	{"one-way: deaf", func(_ *cluster, r []*replica) (string, remedy, error) {
		return cut(waysFrom(r[1:], r[:1])...)
	}},
	{"one-way: mute", func(_ *cluster, r []*replica) (string, remedy, error) {
		return cut(waysFrom(r[:1], r[1:])...)
	}},
	{"Dial clients reach one", func(_ *cluster, r []*replica) (string, remedy, error) {
		return lose(r[1:], "ip saddr "+clientsIP+" ip protocol udp")
	}},
	{"5% loss", func(_ *cluster, r []*replica) (string, remedy, error) {
		return lose(r, "numgen random mod 100 < 5")
	}},
	{"30% loss of datagrams", func(_ *cluster, r []*replica) (string, remedy, error) {
		return lose(r, "ip protocol udp numgen random mod 100 < 30")
	}},
}

func mortal(c *cluster, replicas []*replica) []*replica {
	return slices.DeleteFunc(replicas, func(r *replica) bool { return r == c.replicas[0] })
}

func kill(c *cluster, victims []*replica) (whom string, undo remedy, err error) {
	for _, r := range victims {
		whom += r.name + " "
		r.kill()
	}
	return whom, func() (_ int, err error) {
		for _, r := range victims {
			err = errors.Join(err, c.revive(r))
		}
		return 0, err
	}, nil
}

type way struct{ from, to *replica }

func waysFrom(senders, receivers []*replica) (ways []way) {
	for _, from := range senders {
		for _, to := range receivers {
			ways = append(ways, way{from, to})
		}
	}
	return ways
}

func cut(ways ...way) (whom string, undo remedy, err error) {
	var receivers []*replica
	for _, w := range ways {
		whom += w.from.name + ">" + w.to.name + " "
		err = errors.Join(err, w.to.drop("ip saddr "+w.from.ip))
		if !slices.Contains(receivers, w.to) {
			receivers = append(receivers, w.to)
		}
	}
	return whom, mendAll(receivers), err
}

func lose(receivers []*replica, match string) (whom string, undo remedy, err error) {
	for _, r := range receivers {
		whom += ">" + r.name + " "
		err = errors.Join(err, r.drop(match))
	}
	return whom, mendAll(receivers), err
}

func mendAll(replicas []*replica) remedy {
	return func() (total int, _ error) {
		for _, r := range replicas {
			dropped, err := r.mend()
			if err != nil {
				return 0, err
			}
			total += dropped
		}
		return total, nil
	}
}

// nemesis causes the faults, and writes them to faults.log.
type nemesis struct {
	cluster *cluster
	seed    uint64
	file    *os.File
	log     *log.Logger

	mu              sync.Mutex
	struck, dropped map[string]int
}

func newNemesis(c *cluster, seed uint64) (*nemesis, error) {
	file, err := os.Create(c.path("faults.log"))
	return &nemesis{
		cluster: c, seed: seed, file: file, log: log.New(file, "", log.Ltime|log.Lmicroseconds),
		struck: map[string]int{}, dropped: map[string]int{},
	}, err
}

func (n *nemesis) close() { _ = n.file.Close() }

func between(random *rand.Rand, low, high time.Duration) time.Duration {
	return low + time.Duration(random.Int64N(int64(high-low)))
}

// disturb goes through the faults in shuffled passes until ctx ends, and leaves none in force.
func (n *nemesis) disturb(ctx context.Context, faults []fault) error {
	random := rand.New(rand.NewPCG(n.seed, uint64(len(faults))))
	for pass := 0; ; pass++ {
		for _, i := range random.Perm(len(faults)) {
			// Each list takes about as long for a pass.
			if !pause(ctx, between(random, 0, 15*time.Second/time.Duration(len(faults)))) {
				return nil
			}
			length := between(random, 100*time.Millisecond, 2500*time.Millisecond)
			if pass > 2 && random.IntN(12) == 0 {
				// Long enough for gossip to declare a member dead.
				length = between(random, 6*time.Second, 12*time.Second)
			}
			order := n.cluster.serving()
			random.Shuffle(len(order), func(i, j int) { order[i], order[j] = order[j], order[i] })
			if err := n.inflict(ctx, faults[i], order, length); err != nil {
				return fmt.Errorf("%s: %w", faults[i].name, err)
			}
		}
	}
}

func (n *nemesis) inflict(ctx context.Context, f fault, order []*replica, length time.Duration) error {
	whom, undo, err := f.strike(n.cluster, order)
	if err != nil {
		return err
	}
	n.log.Println("begin", f.name, whom)
	pause(ctx, length)
	dropped, err := undo()
	n.log.Println("end  ", f.name, whom)
	n.mu.Lock()
	defer n.mu.Unlock()
	n.struck[f.name]++
	n.dropped[f.name] += dropped
	return err
}

func (n *nemesis) verify() error {
	for _, dropped := range n.dropped {
		if dropped > 0 {
			return nil
		}
	}
	return errors.New("the network faults dropped no packet, so the run shows nothing about them")
}

func (n *nemesis) report(w io.Writer) {
	fmt.Fprintf(w, "\n%-24s %8s %16s\n", "fault", "times", "packets dropped")
	for _, f := range slices.Concat(processFaults, networkFaults) {
		fmt.Fprintf(w, "%-24s %8d %16d\n", f.name, n.struck[f.name], n.dropped[f.name])
	}
}

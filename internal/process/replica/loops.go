package replica

import (
	"errors"
	"fmt"
	"runtime"
	"slices"

	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/internal/network/link"
	"github.com/rmwpaxos/rmwpaxos/internal/process/loop"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

// The default leaves most cores to the kernel's network code and to the callers.
const coresPerLoop, maxDefaultLoops = 4, 8

// Polling says how a replica uses the cores.
type Polling struct {
	// Loops is zero to follow CPUs, or else the cores.
	Loops  int
	Always bool
	CPUs   []int
}

// Count is the number of loops that is wanted.
func (p Polling) Count() int {
	switch {
	case p.Loops > 0:
		return p.Loops
	case len(p.CPUs) > 0:
		return len(p.CPUs)
	}
	return min(max(runtime.GOMAXPROCS(0)/coresPerLoop, 1), maxDefaultLoops)
}

func (p Polling) isChosen() bool { return p.Loops > 0 || len(p.CPUs) > 0 }

func (p Polling) check() error {
	switch {
	case p.Loops < 0 || p.Loops > paxos.MaxLoops:
		return fmt.Errorf("--loops %d is out of range; give 1 to %d, or 0 to follow the cores", p.Loops, paxos.MaxLoops)
	case len(p.CPUs) > paxos.MaxLoops:
		return fmt.Errorf("--cpus names %d CPUs; give one for each loop, and at most %d", len(p.CPUs), paxos.MaxLoops)
	case len(p.CPUs) > 0 && len(p.CPUs) != p.Count():
		return fmt.Errorf("--loops %d needs one CPU for each loop, but --cpus names %d; make them agree, or leave --loops out", p.Loops, len(p.CPUs))
	}
	for i, cpu := range p.CPUs {
		if slices.Contains(p.CPUs[:i], cpu) {
			return fmt.Errorf("--cpus names CPU %d twice; give each loop its own", cpu)
		}
	}
	return nil
}

// openLoops gives each further loop its socket, and its queue pair if the first has one.
func (r *Replica) openLoops(verbs fabric.VerbsOptions) error {
	p := r.config.Polling
	for _, cpu := range p.CPUs {
		if err := loop.CheckCPU(cpu); err != nil {
			return fmt.Errorf("--cpus: %w", err)
		}
	}
	err := r.openFurtherFabrics(p.Count()-1, verbs)
	switch {
	case err == nil:
		return nil
	case p.isChosen():
		return fmt.Errorf("%d loops cannot be started; ask for fewer with --loops: %w", p.Count(), err)
	}
	r.log.Info("using one loop", "reason", err)
	return r.closeFurtherFabrics()
}

func (r *Replica) openFurtherFabrics(count int, verbs fabric.VerbsOptions) error {
	sockets, err := r.udp.Share(count, link.LoopAt)
	for _, udp := range sockets {
		f := loop.Fabrics{UDP: udp}
		if r.verbs != nil && err == nil {
			f.Verbs, err = fabric.OpenVerbs(verbs)
		}
		r.further = append(r.further, f)
	}
	return err
}

func (r *Replica) closeFurtherFabrics() (err error) {
	for _, f := range r.further {
		if err = errors.Join(err, f.UDP.Close()); f.Verbs != nil {
			err = errors.Join(err, f.Verbs.Close())
		}
	}
	r.further = nil
	return err
}

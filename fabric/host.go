package fabric

import (
	"fmt"
	"io/fs"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// lockedMemoryNeed is what a verbs endpoint locks, with room for its queues.
const lockedMemoryNeed = 4 << 20

// Host is what this machine offers for RDMA.
type Host struct {
	Ports []Port `json:"ports"`
	// LockedMemory is this process's limit in bytes, or -1 for none.
	LockedMemory int64 `json:"locked_memory"`
	// Lacks is empty if verbs should work.
	Lacks []Lack `json:"lacks"`
}

// Lack is something that keeps verbs from working. It is an error too.
type Lack struct {
	Problem string `json:"problem"`
	Remedy  string `json:"remedy"`
}

func (l Lack) Error() string { return l.Problem + "; " + l.Remedy }

var (
	notBuilt = Lack{"this build has no RDMA verbs",
		"on Linux, install libibverbs-dev and build with `CGO_ENABLED=1 go build -tags verbs ./cmd/rmwpaxos`"}
	noDevice = Lack{"this host has no RDMA device",
		"load the adapter's driver, or make a software device with `sudo scripts/soft-roce up INTERFACE`"}
)

func littleLockedMemory(limit int64) Lack {
	return Lack{
		fmt.Sprintf("each RDMA endpoint locks up to %d KiB of memory, and this process may lock %d KiB", lockedMemoryNeed>>10, limit>>10),
		"raise the limit with `ulimit -l unlimited`, LimitMEMLOCK=infinity (systemd) or --ulimit memlock=-1 (Docker)",
	}
}

// lockedMemoryLack returns nil if a limit, which is -1 for none, has room for an endpoint in each loop.
func lockedMemoryLack(limit int64, loops int) *Lack {
	need := int64(loops) * lockedMemoryNeed
	if limit < 0 || limit >= need {
		return nil
	}
	lack := littleLockedMemory(limit)
	if loops > 1 {
		lack.Problem += fmt.Sprintf(", but a replica's %d loops need an endpoint each, or %d KiB in all", loops, need>>10)
	}
	return &lack
}

func noAccess(device string) Lack {
	return Lack{"this process cannot open RDMA device " + device,
		"install ibverbs-providers, run `sudo modprobe ib_uverbs`, and allow reading and writing /dev/infiniband/uverbs*"}
}

// HasAdapter reports whether this host has an RDMA device, whether or not it can be used.
func HasAdapter() bool {
	ports, _ := fs.Glob(sysfsClass("infiniband"), "*/ports/*") // fails only for a bad pattern
	return len(ports) > 0
}

// Trouble says what keeps an open endpoint from reaching its peers, as far as this host can tell.
func Trouble(f Fabric) *Lack {
	if watched, ok := f.(interface{ lack() *Lack }); ok {
		return watched.lack()
	}
	return nil
}

// Inspect describes this host. It reads sysfs, so it works in any build.
func Inspect() Host { return InspectFor(1) }

// InspectFor is Inspect for a replica with that many loops.
func InspectFor(loops int) Host {
	h := Host{Ports: append([]Port{}, hostPorts()...), LockedMemory: lockedMemoryLimit()}
	if !VerbsBuilt {
		h.Lacks = append(h.Lacks, notBuilt)
	}
	switch at, lack := (VerbsOptions{}).choose(h.Ports, nil); {
	case lack != nil:
		h.Lacks = append(h.Lacks, *lack)
	case !mayOpen(at.port.Device):
		h.Lacks = append(h.Lacks, noAccess(at.port.Device))
	case at.isLimited():
		h.Lacks = append(h.Lacks, at.limitedMembership())
	}
	if lack := lockedMemoryLack(h.LockedMemory, loops); lack != nil && !mayLockBeyondLimit() {
		h.Lacks = append(h.Lacks, *lack)
	}
	return h
}

func lockedMemoryLimit() int64 {
	var limit unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_MEMLOCK, &limit) != nil || limit.Cur >= math.MaxInt64 {
		return -1
	}
	return int64(limit.Cur)
}

// mayLockBeyondLimit reports whether this process has CAP_IPC_LOCK, which root in a container lacks.
func mayLockBeyondLimit() bool {
	const capIPCLock = 14
	_, rest, _ := strings.Cut(attribute(os.DirFS("/proc/self"), "status"), "CapEff:")
	digits, _, _ := strings.Cut(rest, "\n")
	effective, _ := strconv.ParseUint(strings.TrimSpace(digits), 16, 64)
	return effective&(1<<capIPCLock) != 0
}

func mayOpen(device string) bool {
	nodes := sysfsClass("infiniband_verbs")
	names, _ := fs.Glob(nodes, "uverbs*")
	return slices.ContainsFunc(names, func(name string) bool {
		return attribute(nodes, name, "ibdev") == device && unix.Access("/dev/infiniband/"+name, unix.R_OK|unix.W_OK) == nil
	})
}

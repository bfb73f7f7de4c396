package fabric

import (
	"fmt"
	"io/fs"
	"math"
	"net/netip"
	"os"
	"path"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// lockedMemoryNeed is what a verbs endpoint locks, with room for its queues.
const lockedMemoryNeed = 4 << 20

// maxGIDGap is the run of unused entries that ends the reading of a GID table.
// The kernel fills a table from the start, and a whole one is slow to read.
const maxGIDGap = 128

const roceV2 = "RoCE v2"

// Host is what this machine offers for RDMA.
type Host struct {
	Ports []Port `json:"ports"`
	// LockedMemory is this process's limit in bytes, or -1 for none.
	LockedMemory int64 `json:"locked_memory"`
	// Lacks is empty if verbs should work.
	Lacks []Lack `json:"lacks"`
}

// Port is one port of an RDMA device.
type Port struct {
	Device string `json:"device"`
	Number int    `json:"number"`
	Active bool   `json:"active"`
	// LinkLayer is "Ethernet" or "InfiniBand".
	LinkLayer string `json:"link_layer"`
	GIDs      []GID  `json:"gids"`
}

// GID is one of a port's addresses.
type GID struct {
	Index int        `json:"index"`
	Addr  netip.Addr `json:"addr"`
	// Type is "RoCE v2" or "IB/RoCE v1".
	Type      string `json:"type"`
	Interface string `json:"interface,omitempty"`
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

func noAccess(device string) Lack {
	return Lack{"this process cannot open RDMA device " + device,
		"install ibverbs-providers, run `sudo modprobe ib_uverbs`, and allow reading and writing /dev/infiniband/uverbs*"}
}

// Inspect describes this host. It reads sysfs, so it works in any build.
func Inspect() Host {
	h := Host{Ports: append([]Port{}, hostPorts()...), LockedMemory: lockedMemoryLimit()}
	if !VerbsBuilt {
		h.Lacks = append(h.Lacks, notBuilt)
	}
	if port, _, lack := (VerbsOptions{}).choose(h.Ports); lack != nil {
		h.Lacks = append(h.Lacks, *lack)
	} else if !mayOpen(port.Device) {
		h.Lacks = append(h.Lacks, noAccess(port.Device))
	}
	if h.LockedMemory >= 0 && h.LockedMemory < lockedMemoryNeed && !mayLockBeyondLimit() {
		h.Lacks = append(h.Lacks, littleLockedMemory(h.LockedMemory))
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
	nodes := os.DirFS("/sys/class/infiniband_verbs")
	names, _ := fs.Glob(nodes, "uverbs*")
	return slices.ContainsFunc(names, func(name string) bool {
		return attribute(nodes, name, "ibdev") == device && unix.Access("/dev/infiniband/"+name, unix.R_OK|unix.W_OK) == nil
	})
}

func hostPorts() []Port { return readPorts(os.DirFS("/sys/class/infiniband")) }

func readPorts(devices fs.FS) []Port {
	var ports []Port
	dirs, _ := fs.Glob(devices, "*/ports/*") // fails only for a bad pattern
	for _, dir := range dirs {
		number, err := strconv.Atoi(path.Base(dir))
		if err != nil {
			continue
		}
		device, _, _ := strings.Cut(dir, "/")
		ports = append(ports, Port{
			Device:    device,
			Number:    number,
			Active:    strings.HasSuffix(attribute(devices, dir, "state"), "ACTIVE"),
			LinkLayer: attribute(devices, dir, "link_layer"),
			GIDs:      readGIDs(devices, dir),
		})
	}
	return ports
}

func readGIDs(devices fs.FS, portDir string) []GID {
	var gids []GID
	for index, gap := 0, 0; gap < maxGIDGap; index++ {
		name := strconv.Itoa(index)
		addr, err := netip.ParseAddr(attribute(devices, portDir, "gids", name))
		// An unused entry is zero, or on InfiniBand a bare prefix.
		if err != nil || addr.IsUnspecified() || addr == netip.MustParseAddr("fe80::") {
			gap++
			continue
		}
		gap = 0
		gids = append(gids, GID{
			Index:     index,
			Addr:      addr.Unmap(),
			Type:      attribute(devices, portDir, "gid_attrs/types", name),
			Interface: attribute(devices, portDir, "gid_attrs/ndevs", name),
		})
	}
	return gids
}

// attribute returns a sysfs value, or "" where the kernel offers none.
func attribute(dir fs.FS, name ...string) string {
	text, _ := fs.ReadFile(dir, path.Join(name...))
	return strings.TrimSpace(string(text))
}

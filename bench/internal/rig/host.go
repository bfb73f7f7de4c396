package rig

import (
	"cmp"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"github.com/klauspost/cpuid/v2"
	"golang.org/x/sys/unix"

	"github.com/rmwpaxos/rmwpaxos/bench/internal/report"
	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/internal/process/replica"
)

const (
	sharedMemory = "/dev/shm"
	// roomForAll holds five replicas of a million registers.
	roomForAll = 8 << 30
)

// places are where data files go.
type places struct{ memory, disk string }

func choosePlaces(dir string) (places, error) {
	if dir != "" {
		return places{dir, dir}, os.MkdirAll(dir, 0o755)
	}
	p := places{os.TempDir(), os.TempDir()}
	var fs unix.Statfs_t
	if unix.Statfs(sharedMemory, &fs) == nil && fs.Bavail*uint64(fs.Bsize) >= roomForAll {
		p.memory = sharedMemory
	}
	if fileSystem(p.disk) == "tmpfs" {
		p.disk = "/var/tmp"
	}
	return p, nil
}

// FileSystem names the type of that which TempDir uses.
func (s *Session) FileSystem(memory bool) string { return fileSystem(s.places.of(memory)) }

func (p places) of(memory bool) string {
	if memory {
		return p.memory
	}
	return p.disk
}

// TempDir makes a directory until the end of the Scope, in memory or on disk.
func (s *Session) TempDir(memory bool) (string, error) {
	dir, err := os.MkdirTemp(s.places.of(memory), "rmwpaxos-bench-")
	if err != nil {
		return "", fmt.Errorf("making room for data files (--dir names another place): %w", err)
	}
	s.Defer(func() error { return os.RemoveAll(dir) })
	return dir, nil
}

// emulated reports whether verbs would run on a device that the kernel only imitates.
func emulated(fabricName string) bool {
	return fabricName == "verbs" && slices.ContainsFunc(fabric.Inspect().Ports, func(p fabric.Port) bool {
		_, err := os.Stat("/sys/class/infiniband/" + p.Device + "/parent")
		return err == nil || strings.HasPrefix(p.Device, "rxe")
	})
}

// kibibytes reads a line of a file such as /proc/meminfo. It is zero where there is none.
func kibibytes(path, field string) float64 {
	text, _ := os.ReadFile(path)
	_, rest, _ := strings.Cut(string(text), field+":")
	digits, _, _ := strings.Cut(rest, "kB")
	n, _ := strconv.ParseFloat(strings.TrimSpace(digits), 64)
	return n
}

// OwnMemory is the megabytes that a process holds beside mapped files: anonymous pages and page tables. It is zero except on Linux.
func OwnMemory(pid int) float64 {
	status := fmt.Sprintf("/proc/%d/status", pid)
	return (kibibytes(status, "RssAnon") + kibibytes(status, "VmPTE")) * 1024 / 1e6
}

func describeHost() []report.Fact {
	var kernel unix.Utsname
	_ = unix.Uname(&kernel) // It cannot fail with a valid pointer.
	host := fmt.Sprintf("%s, %d cores", cmp.Or(cpuid.CPU.BrandName, runtime.GOARCH), runtime.NumCPU())
	if memory := kibibytes("/proc/meminfo", "MemTotal"); memory > 0 {
		host += fmt.Sprintf(", %.0f GiB", memory/(1<<20))
	}
	if cpuid.CPU.VM() {
		host += ", virtual"
	}
	facts := []report.Fact{
		{Name: "host", Value: host},
		{Name: "software", Value: fmt.Sprintf("rmwpaxos %s, %s, %s %s", replica.Release(), runtime.Version(), runtime.GOOS, unix.ByteSliceToString(kernel.Release[:]))},
	}
	var adapters []string
	for _, p := range fabric.Inspect().Ports {
		if p.Active {
			adapters = append(adapters, fmt.Sprintf("%s (%s, %s)", p, p.Transport, cmp.Or(strings.TrimSpace(p.Driver+" "+p.Firmware), "in software")))
		}
	}
	if len(adapters) > 0 {
		facts = append(facts, report.Fact{Name: "RDMA", Value: strings.Join(adapters, ", ")})
	}
	return facts
}

func describeSetup(s Settings, p places) []report.Fact {
	if s.HostOnly {
		return describeHost()
	}
	pace := "as fast as answers come"
	if s.Rate > 0 {
		pace = fmt.Sprintf("at %d operations a second", s.Rate)
	}
	cluster := fmt.Sprintf("on this host, sharing its cores with the load; %s durability and data on %s, unless noted", s.Durability, fileSystem(p.of(s.Durability == "volatile")))
	if len(s.Hosts) > 0 {
		cluster = fmt.Sprintf("across hosts, with %s durability; any replica on this host has its data on %s", s.Durability, fileSystem(p.of(s.Durability == "volatile")))
	}
	if s.Running != nil {
		cluster = "running at " + strings.Join(s.Running.Addrs, ", ") + `; the keys start with "bench:" and a random word, and are deleted afterwards`
	}
	fabricName := s.Fabric
	if s.Running != nil {
		fabricName += " for a Dial client; the cluster has its own"
	}
	if emulated(s.Fabric) {
		fabricName += ", emulated on soft-RoCE: the figures say nothing of RDMA hardware"
	}
	return append(describeHost(), []report.Fact{
		{Name: "cluster", Value: cluster},
		{Name: "fabric", Value: fabricName},
		{Name: "load", Value: fmt.Sprintf("%d × %s, each after a warm-up of %s, %s", s.Repeats, s.Duration, s.Duration/4, pace)},
	}...)
}

package fabric

import (
	"cmp"
	"fmt"
	"io/fs"
	"net"
	"net/netip"
	"os"
	"path"
	"strconv"
	"strings"
)

// maxGIDGap is the run of unused entries that ends the reading of a GID table.
// The kernel fills a table from the start, and a whole one is slow to read.
const maxGIDGap = 128

const roceV2 = "RoCE v2"

// Transport is the kind of RDMA that a port speaks.
type Transport string

// Only RoCE and InfiniBand have the queue pairs that the verbs fabric needs.
const (
	RoCE             Transport = "RoCE"
	InfiniBand       Transport = "InfiniBand"
	IWARP            Transport = "iWARP"
	EFA              Transport = "EFA"
	UnknownTransport Transport = "unknown"
)

// Port is one port of an RDMA device.
type Port struct {
	Device string `json:"device"`
	Number int    `json:"number"`
	Active bool   `json:"active"`
	// LinkLayer is "Ethernet", "InfiniBand" or "Unknown".
	LinkLayer string    `json:"link_layer"`
	Transport Transport `json:"transport"`
	// Driver is empty for a device in software.
	Driver   string `json:"driver,omitempty"`
	Firmware string `json:"firmware,omitempty"`
	GIDs     []GID  `json:"gids"`
	// Partitions are those of an InfiniBand port.
	Partitions []Partition `json:"partitions,omitempty"`
}

func (p Port) String() string { return fmt.Sprintf("%s port %d", p.Device, p.Number) }

func (p Port) dir() string { return path.Join(p.Device, "ports", strconv.Itoa(p.Number)) }

// GID is one of a port's addresses.
type GID struct {
	Index int        `json:"index"`
	Addr  netip.Addr `json:"addr"`
	// Type is "RoCE v2" or "IB/RoCE v1".
	Type      string `json:"type"`
	Interface string `json:"interface,omitempty"`
}

// guid is the half of an InfiniBand GID that the subnet manager does not change.
func (g GID) guid() [8]byte {
	whole := g.Addr.As16()
	return [8]byte(whole[8:])
}

const (
	// fullMember is the top bit of a partition key, and the others name the partition.
	fullMember       = 0x8000
	defaultPartition = 0x7fff
)

// Partition is an entry of an InfiniBand port's partition table.
type Partition struct {
	Index int    `json:"index"`
	Key   uint16 `json:"key"`
}

func (p Partition) number() int  { return int(p.Key &^ fullMember) }
func (p Partition) isFull() bool { return p.Key&fullMember != 0 }

func (p Partition) String() string {
	if p.isFull() {
		return fmt.Sprintf("%#04x", p.Key)
	}
	return fmt.Sprintf("%#04x (limited)", p.Key)
}

// sysfsClass heeds the variable with which libibverbs is told of another sysfs.
func sysfsClass(name string) fs.FS {
	return os.DirFS(path.Join(cmp.Or(os.Getenv("SYSFS_PATH"), "/sys"), "class", name))
}

// attribute returns a sysfs value, or "" where the kernel offers none.
func attribute(dir fs.FS, name ...string) string {
	text, _ := fs.ReadFile(dir, path.Join(name...))
	return strings.TrimSpace(string(text))
}

func hostPorts() []Port { return readPorts(sysfsClass("infiniband")) }

func readPorts(devices fs.FS) []Port {
	var ports []Port
	dirs, _ := fs.Glob(devices, "*/ports/*") // fails only for a bad pattern
	for _, dir := range dirs {
		if number, err := strconv.Atoi(path.Base(dir)); err == nil {
			device, _, _ := strings.Cut(dir, "/")
			ports = append(ports, readPort(devices, device, number))
		}
	}
	return ports
}

func readPort(devices fs.FS, device string, number int) Port {
	p := Port{Device: device, Number: number, Firmware: attribute(devices, device, "fw_ver")}
	p.Active, p.LinkLayer = strings.HasSuffix(attribute(devices, p.dir(), "state"), "ACTIVE"), attribute(devices, p.dir(), "link_layer")
	_, rest, _ := strings.Cut(attribute(devices, device, "device/uevent"), "DRIVER=")
	p.Driver, _, _ = strings.Cut(rest, "\n")
	switch {
	case p.Driver == "efa":
		p.Transport = EFA
	case strings.HasSuffix(attribute(devices, device, "node_type"), "RNIC"):
		p.Transport = IWARP
	case p.LinkLayer == "Ethernet":
		p.Transport = RoCE
	case p.LinkLayer == "InfiniBand":
		p.Transport, p.Partitions = InfiniBand, readPartitions(devices, p)
	default:
		p.Transport = UnknownTransport
	}
	for index, gap := 0, 0; gap < maxGIDGap; index++ {
		if gid, used := readGID(devices, p, index); used {
			p.GIDs, gap = append(p.GIDs, gid), 0
		} else {
			gap++
		}
	}
	return p
}

func readGID(devices fs.FS, p Port, index int) (gid GID, used bool) {
	name := strconv.Itoa(index)
	addr, err := netip.ParseAddr(attribute(devices, p.dir(), "gids", name))
	gid = GID{Index: index, Addr: addr.Unmap()}
	// An unused entry is zero, or on InfiniBand a bare prefix.
	if err != nil || addr.IsUnspecified() || p.Transport == InfiniBand && gid.guid() == [8]byte{} {
		return GID{}, false
	}
	gid.Type, gid.Interface = attribute(devices, p.dir(), "gid_attrs/types", name), attribute(devices, p.dir(), "gid_attrs/ndevs", name)
	return gid, true
}

func readPartitions(devices fs.FS, p Port) (partitions []Partition) {
	entries, _ := fs.ReadDir(devices, path.Join(p.dir(), "pkeys")) // A port without a table has no partition.
	for index := range entries {
		if partition := readPartition(devices, p, index); partition.number() != 0 {
			partitions = append(partitions, partition)
		}
	}
	return partitions
}

func readPartition(devices fs.FS, p Port, index int) Partition {
	key, _ := strconv.ParseUint(attribute(devices, p.dir(), "pkeys", strconv.Itoa(index)), 0, 16) // Zero is an unused entry.
	return Partition{Index: index, Key: uint16(key)}
}

// ipoib is a network interface for IP over InfiniBand.
type ipoib struct {
	name      string
	guid      [8]byte
	partition int
}

// readIPoIB goes by the hardware addresses, which a bond has too. Its own ends
// in the port's GID, and that for broadcasts holds the partition key (RFC 4391).
func readIPoIB(interfaces fs.FS, name string) *ipoib {
	const addressSize, guidAt, keyAt = 20, 12, 8
	own, _ := net.ParseMAC(attribute(interfaces, name, "address"))
	broadcast, _ := net.ParseMAC(attribute(interfaces, name, "broadcast"))
	if len(own) != addressSize || len(broadcast) != addressSize {
		return nil
	}
	key := Partition{Key: uint16(broadcast[keyAt])<<8 | uint16(broadcast[keyAt+1])}
	return &ipoib{name: name, guid: [8]byte(own[guidAt:]), partition: key.number()}
}

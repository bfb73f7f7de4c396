package fabric

import (
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strings"
)

const maxServiceLevel = 15

// VerbsOptions says which RDMA port to use, and how. What is left out is found.
type VerbsOptions struct {
	// IP is the replica's address. It selects the RoCE v2 GID that matches it, or the
	// port and partition under its IP-over-InfiniBand interface, or else any InfiniBand
	// port. Any GID will do if IP is missing, a wildcard or loopback, or if Device is given.
	IP netip.Addr
	// Device is a name such as "mlx5_0" or "rxe0".
	Device string
	// Port counts from 1.
	Port int
	// GIDIndex selects an entry of the port's GID table.
	GIDIndex *int
	// Partition is an InfiniBand partition key, with or without its membership bit.
	Partition int
	// ServiceLevel and TrafficClass mark every datagram that is sent.
	ServiceLevel, TrafficClass int
}

// Check refuses values that are wrong on any host.
func (o VerbsOptions) Check() error {
	switch {
	case o.Partition < 0 || o.Partition > math.MaxUint16 || o.Partition == fullMember:
		return fmt.Errorf("--rdma-partition %#x is no partition key; give one such as 0x8001, as `rmwpaxos doctor` lists them", o.Partition)
	case o.ServiceLevel < 0 || o.ServiceLevel > maxServiceLevel:
		return fmt.Errorf("--rdma-service-level %d is out of range; use 0 to %d", o.ServiceLevel, maxServiceLevel)
	case o.TrafficClass < 0 || o.TrafficClass > math.MaxUint8:
		return fmt.Errorf("--rdma-traffic-class %d is out of range; use 0 to 255, which is four times the DSCP plus the ECN bits", o.TrafficClass)
	}
	return nil
}

// Flags are those of `rmwpaxos serve` that give these options.
func (o VerbsOptions) Flags() (flags []string) {
	if o.Device != "" {
		flags = append(flags, "--rdma-device="+o.Device)
	}
	if o.GIDIndex != nil {
		flags = append(flags, fmt.Sprint("--rdma-gid-index=", *o.GIDIndex))
	}
	add := func(name, format string, value int) {
		if value != 0 {
			flags = append(flags, fmt.Sprintf("--rdma-%s="+format, name, value))
		}
	}
	add("port", "%d", o.Port)
	add("partition", "%#04x", o.Partition)
	add("service-level", "%d", o.ServiceLevel)
	add("traffic-class", "%d", o.TrafficClass)
	return flags
}

// fit says how well a GID suits the options; more is better.
type fit int

const (
	unfit fit = iota
	fitByIndex
	fitLinkLocal
	fitIPv6
	fitIPv4
	fitInfiniBand
	fitPartition
	fitExactly
)

func (o VerbsOptions) fit(port Port, gid GID, under *ipoib) fit {
	anyGID := !o.IP.IsValid() || o.IP.IsUnspecified() || o.IP.IsLoopback() || o.Device != ""
	switch {
	case o.GIDIndex != nil && *o.GIDIndex != gid.Index:
		return unfit
	case port.Transport == InfiniBand && under != nil && gid.guid() == under.guid:
		return fitExactly
	case port.Transport == InfiniBand:
		if entry, found := port.partition(o.Partition &^ fullMember); found && entry.isFull() {
			return fitPartition
		}
		return fitInfiniBand
	case gid.Type == roceV2 && gid.Addr == o.IP.Unmap().WithZone(""):
		return fitExactly
	case gid.Type == roceV2 && anyGID && gid.Addr.Is4():
		return fitIPv4
	case gid.Type == roceV2 && anyGID && !gid.Addr.IsLinkLocalUnicast():
		return fitIPv6
	case gid.Type == roceV2 && anyGID:
		return fitLinkLocal
	case o.GIDIndex != nil:
		return fitByIndex
	}
	return unfit
}

func (i *ipoib) liesOn(p Port) bool {
	return i != nil && slices.ContainsFunc(p.GIDs, func(g GID) bool { return g.guid() == i.guid })
}

// candidates are the ports that the options allow, whether or not they are active.
func (o VerbsOptions) candidates(all []Port, under *ipoib) ([]Port, *Lack) {
	if len(all) == 0 {
		return nil, &noDevice
	}
	ports := slices.DeleteFunc(slices.Clone(all), func(p Port) bool {
		return o.Device != "" && o.Device != p.Device || o.Port != 0 && o.Port != p.Number
	})
	if len(ports) == 0 {
		return nil, &Lack{fmt.Sprintf("no RDMA port matches device %q and port %d", o.Device, o.Port), "choose among " + describe(all)}
	}
	first := ports[0]
	if ports = slices.DeleteFunc(ports, func(p Port) bool { return p.Unsupported() != nil }); len(ports) == 0 {
		return nil, first.Unsupported()
	}
	// Another port may lead to another fabric, so it is no substitute while this one is down.
	if i := slices.IndexFunc(ports, under.liesOn); i >= 0 {
		return ports[i : i+1], nil
	}
	return ports, nil
}

// Unsupported says why the verbs fabric cannot run on a port of this kind, if it cannot.
func (p Port) Unsupported() *Lack {
	switch p.Transport {
	case RoCE, InfiniBand:
		return nil
	case EFA:
		return &Lack{p.Device + " is an Elastic Fabric Adapter (EFA), which is not supported", "use --fabric udp"}
	case IWARP:
		return &Lack{p.Device + " speaks iWARP, which has no datagram queue pairs",
			"switch it to RoCE (Intel E810: `devlink dev param set` with enable_iwarp false, then enable_roce true), or use --fabric udp"}
	}
	return &Lack{p.Device + " speaks neither RoCE nor InfiniBand", "use --fabric udp"}
}

// choose returns the place that suits the options best. under is the interface with o.IP, if that is on InfiniBand.
func (o VerbsOptions) choose(all []Port, under *ipoib) (at place, lack *Lack) {
	ports, lack := o.candidates(all, under)
	if lack != nil {
		return at, lack
	}
	best, anyActive := unfit, false
	for _, p := range ports {
		anyActive = anyActive || p.Active
		for _, g := range p.GIDs {
			if f := o.fit(p, g, under); p.Active && f > best {
				best, at.port, at.gid = f, p, g
			}
		}
	}
	switch {
	case best != unfit:
		at.partition, lack = o.choosePartition(at.port, under)
	case !anyActive:
		lack = &Lack{"no RDMA port is active: " + describe(ports), "check the cable and `rdma link`, and run `sudo ip link set INTERFACE up`; InfiniBand needs a subnet manager"}
	case o.GIDIndex != nil:
		lack = &Lack{fmt.Sprintf("no active RDMA port has a GID at index %d", *o.GIDIndex), "choose among " + describe(ports)}
	default:
		lack = &Lack{"no active RDMA port has a RoCE v2 GID for this replica's address",
			"use an address of the RDMA interface, or name the device; there are " + describe(ports)}
		if o.IP.IsValid() {
			lack.Problem += " " + o.IP.String()
		}
	}
	return at, lack
}

func (o VerbsOptions) choosePartition(port Port, under *ipoib) (Partition, *Lack) {
	number, wanted := o.Partition&^fullMember, "any partition"
	switch {
	case port.Transport != InfiniBand && number != 0 && number != defaultPartition:
		return Partition{}, &Lack{port.String() + " speaks RoCE, which has no partitions", "leave out --rdma-partition"}
	case port.Transport != InfiniBand:
		return Partition{}, nil
	case number != 0:
		wanted = fmt.Sprintf("partition %#04x", o.Partition)
	case under.liesOn(port):
		number, wanted = under.partition, fmt.Sprintf("partition %#04x, which is that of %s", under.partition|fullMember, under.name)
	}
	entry, found := port.partition(number)
	if !found {
		return entry, &Lack{fmt.Sprintf("%s is not a member of %s", port, wanted),
			fmt.Sprintf("have the subnet manager add it, or give --rdma-partition one of %v", port.Partitions)}
	}
	return entry, nil
}

func describe(ports []Port) string {
	var texts []string
	for _, p := range ports {
		var facts []string
		if !p.Active {
			facts = append(facts, "down")
		}
		for _, g := range p.GIDs {
			facts = append(facts, fmt.Sprintf("GID %d is %s", g.Index, g.Addr))
		}
		texts = append(texts, fmt.Sprintf("%s (%s)", p, strings.Join(facts, ", ")))
	}
	return strings.Join(texts, ", ")
}

package fabric

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
)

// VerbsOptions says which RDMA port to use. What is left out is found.
type VerbsOptions struct {
	// IP is the replica's address. It selects the RoCE v2 GID that matches it,
	// or else an InfiniBand port. Any GID will do if IP is missing, a wildcard
	// or loopback, or if Device is given.
	IP netip.Addr
	// Device is a name such as "mlx5_0" or "rxe0".
	Device string
	// Port counts from 1.
	Port int
	// GIDIndex selects an entry of the port's GID table.
	GIDIndex *int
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
	fitExactly
)

func (o VerbsOptions) fit(port Port, gid GID) fit {
	anyGID := !o.IP.IsValid() || o.IP.IsUnspecified() || o.IP.IsLoopback() || o.Device != ""
	switch {
	case o.GIDIndex != nil && *o.GIDIndex != gid.Index:
		return unfit
	case port.LinkLayer == "InfiniBand":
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

// choose returns the port and GID that suit the options best.
func (o VerbsOptions) choose(all []Port) (port Port, gid GID, lack *Lack) {
	if len(all) == 0 {
		return port, gid, &noDevice
	}
	ports := slices.DeleteFunc(slices.Clone(all), func(p Port) bool {
		return o.Device != "" && o.Device != p.Device || o.Port != 0 && o.Port != p.Number
	})
	if len(ports) == 0 {
		return port, gid, &Lack{fmt.Sprintf("no RDMA port matches device %q and port %d", o.Device, o.Port), "choose among " + describe(all)}
	}
	best, anyActive := unfit, false
	for _, p := range ports {
		anyActive = anyActive || p.Active
		for _, g := range p.GIDs {
			if f := o.fit(p, g); p.Active && f > best {
				best, port, gid = f, p, g
			}
		}
	}
	switch {
	case best != unfit:
	case !anyActive:
		lack = &Lack{"no RDMA port is active: " + describe(ports), "check the cable and `rdma link`, and run `sudo ip link set INTERFACE up`"}
	case o.GIDIndex != nil:
		lack = &Lack{fmt.Sprintf("no active RDMA port has a GID at index %d", *o.GIDIndex), "choose among " + describe(ports)}
	default:
		lack = &Lack{"no active RDMA port has a RoCE v2 GID for this replica's address",
			"use an address of the RDMA interface, or name the device; there are " + describe(ports)}
		if o.IP.IsValid() {
			lack.Problem += " " + o.IP.String()
		}
	}
	return port, gid, lack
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
		texts = append(texts, fmt.Sprintf("%s port %d (%s)", p.Device, p.Number, strings.Join(facts, ", ")))
	}
	return strings.Join(texts, ", ")
}

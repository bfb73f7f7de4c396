//go:build verbs && cgo && linux

package fabric

import (
	"io/fs"
	"net"
	"net/netip"
	"slices"
)

// ipoibWith returns the interface that has an address, if it is one for IP over InfiniBand.
func ipoibWith(ip netip.Addr) *ipoib {
	interfaces, _ := net.Interfaces() // Without a list, none is found.
	i := slices.IndexFunc(interfaces, func(candidate net.Interface) bool {
		addrs, _ := candidate.Addrs()
		return hasIP(addrs, ip)
	})
	if i < 0 {
		return nil
	}
	return readIPoIB(sysfsClass("net"), interfaces[i].Name)
}

// holds reports whether the port's tables still have the place at the same indexes. The
// type counts too, since mlx5 and bnxt_re list each address once for each version of RoCE.
func (at place) holds(devices fs.FS) bool {
	gid, _ := readGID(devices, at.port, at.gid.Index)
	return gid == at.gid && (at.port.Transport != InfiniBand || readPartition(devices, at.port, at.partition.Index) == at.partition)
}

// findAgain looks for the same address and partition in the port's tables, where they may have
// moved. No other address will do: it may lie on a network that the peers do not share.
func (at place) findAgain(devices fs.FS) (now place, found bool) {
	now.port = readPort(devices, at.port.Device, at.port.Number)
	i := slices.IndexFunc(now.port.GIDs, func(g GID) bool {
		return g.Type == at.gid.Type && (g.Addr == at.gid.Addr || at.port.Transport == InfiniBand && g.guid() == at.gid.guid())
	})
	if i < 0 {
		return now, false
	}
	if now.gid = now.port.GIDs[i]; at.port.Transport != InfiniBand {
		return now, true
	}
	now.partition, found = now.port.partition(at.partition.number())
	return now, found
}

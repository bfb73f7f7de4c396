package fabric

import (
	"fmt"
	"io/fs"
	"slices"
)

// place is where an endpoint lives: a port, one of its addresses and, on InfiniBand, one of its partitions.
type place struct {
	port      Port
	gid       GID
	partition Partition
}

func (at place) String() string {
	if at.port.Transport == InfiniBand {
		return fmt.Sprintf("the address %s or the partition %s", at.gid.Addr, at.partition)
	}
	return "the address " + at.gid.Addr.String()
}

func (at place) isLimited() bool { return at.port.Transport == InfiniBand && !at.partition.isFull() }

func (at place) limitedMembership() Lack {
	return Lack{
		fmt.Sprintf("%s is a limited member of partition %#04x, so it reaches only full members", at.port, at.partition.Key),
		"have the subnet manager make it a full member, or choose another partition with --rdma-partition",
	}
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

// partition returns the port's entry for a partition, or for any if number is zero.
// Full membership comes first, because two limited members cannot talk, and then the default partition.
func (p Port) partition(number int) (best Partition, found bool) {
	rank := func(entry Partition) (rank int) {
		if entry.isFull() {
			rank += 2
		}
		if entry.number() == defaultPartition {
			rank++
		}
		return rank
	}
	for _, entry := range p.Partitions {
		if (number == 0 || entry.number() == number) && (!found || rank(entry) > rank(best)) {
			best, found = entry, true
		}
	}
	return best, found
}

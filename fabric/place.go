package fabric

import (
	"fmt"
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

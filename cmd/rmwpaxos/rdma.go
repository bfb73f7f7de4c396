package main

import "github.com/rmwpaxos/rmwpaxos/fabric"

// rdmaFlags are shared by the commands that may open an RDMA port.
type rdmaFlags struct {
	RDMADevice       string `name:"rdma-device" placeholder:"NAME" help:"RDMA device (default: the one with the replica's address)."`
	RDMAPort         int    `name:"rdma-port" placeholder:"N" help:"Its port, from 1."`
	RDMAGIDIndex     *int   `name:"rdma-gid-index" placeholder:"N" help:"The entry in that port's GID table."`
	RDMAPartition    int    `name:"rdma-partition" placeholder:"KEY" help:"InfiniBand partition key, such as 0x8001 (default: that of the interface with the replica's address)."`
	RDMAServiceLevel int    `name:"rdma-service-level" placeholder:"N" help:"Service level of what it sends over RDMA, 0 to 15 (default 0)."`
	RDMATrafficClass int    `name:"rdma-traffic-class" placeholder:"N" help:"Traffic class of what it sends over RDMA, 0 to 255 (default 0)."`
}

func (f rdmaFlags) verbs() fabric.VerbsOptions {
	return fabric.VerbsOptions{
		Device: f.RDMADevice, Port: f.RDMAPort, GIDIndex: f.RDMAGIDIndex,
		Partition: f.RDMAPartition, ServiceLevel: f.RDMAServiceLevel, TrafficClass: f.RDMATrafficClass,
	}
}

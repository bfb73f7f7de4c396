package main

import "github.com/rmwpaxos/rmwpaxos/fabric"

// rdmaFlags are shared by the commands that may open an RDMA port.
type rdmaFlags struct {
	RDMADevice       string `name:"rdma-device" placeholder:"NAME" help:"The device (default: found by address)."`
	RDMAPort         int    `name:"rdma-port" placeholder:"N" help:"Its port, from 1."`
	RDMAGIDIndex     *int   `name:"rdma-gid-index" placeholder:"N" help:"That port's GID entry."`
	RDMAPartition    int    `name:"rdma-partition" placeholder:"KEY" help:"The InfiniBand partition, such as 0x8001."`
	RDMAServiceLevel int    `name:"rdma-service-level" placeholder:"N" help:"0 (the default) to 15."`
	RDMATrafficClass int    `name:"rdma-traffic-class" placeholder:"N" help:"0 (the default) to 255."`
}

func (f rdmaFlags) verbs() fabric.VerbsOptions {
	return fabric.VerbsOptions{
		Device: f.RDMADevice, Port: f.RDMAPort, GIDIndex: f.RDMAGIDIndex,
		Partition: f.RDMAPartition, ServiceLevel: f.RDMAServiceLevel, TrafficClass: f.RDMATrafficClass,
	}
}

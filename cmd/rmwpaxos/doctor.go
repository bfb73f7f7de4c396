package main

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"slices"
	"text/tabwriter"

	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/units"
	"github.com/rmwpaxos/rmwpaxos/internal/process/replica"
	"github.com/rmwpaxos/rmwpaxos/pmem"
)

type doctorCmd struct {
	reportFlags
	Path string `arg:"" optional:"" help:"Where the data file is or will be (default: the current directory)."`
}

func (doctorCmd) Help() string {
	return `Example:

	rmwpaxos doctor /mnt/pmem

A lack is no failure: without DAX and RDMA a replica runs on page syncs and UDP.`
}

func (c doctorCmd) Run() error {
	memory, rdma := pmem.Inspect(c.Path), inspectRDMA()
	if c.JSON {
		return printJSON(struct {
			Memory     pmem.Host   `json:"persistent_memory"`
			RDMA       fabric.Host `json:"rdma"`
			VerbsBuilt bool        `json:"verbs_built"`
		}{memory, rdma, fabric.VerbsBuilt})
	}
	return describeHost(os.Stdout, memory, rdma)
}

// inspectRDMA reckons with the loops that serve runs on this host by default.
func inspectRDMA() fabric.Host { return fabric.InspectFor(replica.Polling{}.Count()) }

func describeHost(w io.Writer, memory pmem.Host, rdma fabric.Host) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	describeMemory(table, memory)
	describeRDMA(table, rdma)
	if err := table.Flush(); err != nil {
		return err
	}
	remedies := memory.Remedies
	for _, lack := range rdma.Lacks {
		remedies = append(remedies, lack.Error())
	}
	if len(remedies) > 0 {
		fmt.Fprintln(w, "\nTo get more out of this host:")
	}
	for _, remedy := range remedies {
		fmt.Fprintf(w, "  - %s\n", remedy)
	}
	return nil
}

func describeMemory(table *tabwriter.Writer, h pmem.Host) {
	dax := "no, so --durability auto is page"
	if h.DAX {
		dax = "yes, so --durability auto is dax"
	}
	if h.Volatile != "" {
		dax = "not durable: " + h.Volatile
	}
	fmt.Fprintf(table, "path\t%s (%s)\nDAX\t%s\n", h.Path, cmp.Or(h.FileSystem, "unknown file system"), dax)
	fmt.Fprintf(table, "flush instruction\t%s\n", cmp.Or(h.FlushInstruction, "none"))
	fmt.Fprintf(table, "persistence domain\t%s\n", cmp.Or(h.PersistenceDomain, "not reported"))
	if !slices.ContainsFunc(h.Devices, func(d pmem.Device) bool { return d.Volatile == "" }) {
		fmt.Fprintln(table, "persistent memory\tnone")
	}
	for _, d := range h.Devices {
		if d.Volatile == "" {
			fmt.Fprintf(table, "persistent memory\t%s (%s, %s)\n", d.Path, d.Mode, units.Size(d.Bytes))
		} else {
			fmt.Fprintf(table, "volatile memory\t%s (%s, %s): %s\n", d.Path, d.Mode, units.Size(d.Bytes), d.Volatile)
		}
	}
}

func describeRDMA(table *tabwriter.Writer, h fabric.Host) {
	verbs, locked := "not built in", "unlimited"
	if fabric.VerbsBuilt {
		verbs = "built in"
	}
	if h.LockedMemory >= 0 {
		locked = units.Size(h.LockedMemory).String()
	}
	fmt.Fprintf(table, "verbs\t%s\nlocked memory\t%s\n", verbs, locked)
	if len(h.Ports) == 0 {
		fmt.Fprintln(table, "RDMA device\tnone")
	}
	for _, p := range h.Ports {
		state := "down"
		if p.Active {
			state = "active"
		}
		fmt.Fprintf(table, "RDMA device\t%s port %d (%s, %s)\n", p.Device, p.Number, p.LinkLayer, state)
		if p.Driver != "" {
			fmt.Fprintf(table, "\t  driver %s, firmware %s\n", p.Driver, cmp.Or(p.Firmware, "unknown"))
		}
		if p.Unsupported() != nil {
			fmt.Fprintf(table, "\t  %s: not supported\n", p.Transport)
		}
		for _, partition := range p.Partitions {
			fmt.Fprintf(table, "\t  partition %s\n", partition)
		}
		for _, gid := range p.GIDs {
			fmt.Fprintf(table, "\t  GID %d: %s (%s) %s\n", gid.Index, gid.Addr.Unmap(), gid.Type, gid.Interface)
		}
	}
}

package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net/netip"
	"os"
	"text/tabwriter"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/units"
)

type statusCmd struct {
	clientFlags
	reportFlags
}

func (c statusCmd) Run(ctx context.Context) error {
	endpoint, err := c.endpoint()
	if err != nil {
		return err
	}
	status, err := endpoint.Status(ctx)
	if err != nil {
		return err
	}
	if c.JSON {
		err = printJSON(status)
	} else {
		err = printStatus(os.Stdout, status)
	}
	if err == nil && status.Health != admin.Healthy {
		return exitStatus(exitFailure)
	}
	return err
}

func printStatus(w io.Writer, s admin.Status) error {
	fmt.Fprintf(w, "%s: %s\n", s.Health, s.Summary)
	for _, advice := range s.Advice {
		fmt.Fprintf(w, "  - %s\n", advice)
	}
	dropped := ""
	if s.LogLinesDropped > 0 {
		dropped = fmt.Sprintf(", %d log lines dropped", s.LogLinesDropped)
	}
	fmt.Fprintf(w, "\ncluster %s, epoch %d, max value %s\nas seen by %s: release %s, durability %s%s\n\n",
		cmp.Or(s.Cluster, "none yet"), s.Epoch, units.Size(s.MaxValue), s.Name, s.Release, s.Durability, dropped)
	if err := printMembers(w, s.Members); err != nil || len(s.Healing.Recent) == 0 {
		return err
	}
	fmt.Fprintln(w, "\nhealed by itself:")
	for _, remedy := range s.Healing.Recent {
		fmt.Fprintf(w, "  %s  %s\n", remedy.Time.Format(time.RFC3339), remedy.Text)
	}
	return nil
}

func printMembers(w io.Writer, members []admin.Member) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "NAME\tROLE\tSTATE\tCLIENTS\tFABRIC\tROUND TRIP\tSLOTS USED\tID\tDATAGRAM\tVALUE ROOM USED")
	for _, m := range members {
		fabric, roundTrip, slots := cmp.Or(m.Fabric, "-"), "-", "-"
		if m.Self {
			fabric = "(self)"
		}
		if m.RoundTripMicros > 0 {
			roundTrip = fmt.Sprintf("%.0f µs", m.RoundTripMicros)
		}
		if m.Slots > 0 {
			slots = fmt.Sprintf("%d of %d", m.SlotsUsed, m.Slots)
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\t%s\t%s\t%s\t%s\t%s\n", m.Name, role(m), state(m), addressOrDash(m.Addr), fabric, roundTrip, slots, m.ID, datagram(m), valueRoom(m))
	}
	return table.Flush()
}

func role(m admin.Member) string {
	switch {
	case m.Joining:
		return "joining"
	case m.Leaving:
		return "leaving"
	case m.Voter:
		return "voter"
	case m.Excused:
		return "excused"
	}
	return "non-voter"
}

func state(m admin.Member) string {
	switch {
	case !m.Alive:
		return "down"
	case m.Voter && !m.Voting:
		return "not voting"
	}
	return "up"
}

func datagram(m admin.Member) string {
	switch {
	case m.DatagramBytes == 0:
		return "-"
	case m.Narrowed:
		return fmt.Sprintf("%d B, narrowed", m.DatagramBytes)
	}
	return fmt.Sprintf("%d B", m.DatagramBytes)
}

func valueRoom(m admin.Member) string {
	if m.ValueRoomBytes == 0 {
		return "-"
	}
	return units.Rounded(m.ValueUsedBytes) + " of " + units.Rounded(m.ValueRoomBytes)
}

func addressOrDash(addr netip.AddrPort) string {
	if !addr.IsValid() {
		return "-"
	}
	return addr.String()
}

package main

import (
	"fmt"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/units"
	"github.com/rmwpaxos/rmwpaxos/pmem"
)

type checkCmd struct {
	reportFlags
	Path string `arg:"" help:"A data file or DAX device that no replica has open."`
}

func (checkCmd) Help() string {
	return `Exits with 1, and names the damage, unless the file is whole.

Example:

	rmwpaxos check /var/lib/rmwpaxos/data.rmw`
}

func (c checkCmd) Run() error {
	report, err := pmem.Check(c.Path)
	if err != nil {
		return err
	}
	if c.JSON {
		err = printJSON(struct {
			OK bool `json:"ok"`
			pmem.Report
		}{report.OK(), report})
	} else {
		printCheck(report)
	}
	if err == nil && !report.OK() {
		return exitStatus(exitFailure)
	}
	return err
}

func printCheck(r pmem.Report) {
	fmt.Printf("%s: format %d, %d of %d slots used, values up to %s\n", r.Path, r.FormatVersion, r.Used, r.Registers, units.Size(r.MaxValue))
	for _, problem := range r.Problems {
		fmt.Printf("  - %s\n", problem)
	}
	if r.Unlisted > 0 {
		fmt.Printf("  - and %d more\n", r.Unlisted)
	}
	switch {
	case r.OK():
		fmt.Println("ok: no damage")
	case r.Distrust != "":
		fmt.Printf("untrusted: %s\nStart the replica, then run `rmwpaxos member replace NAME`.\n", r.Distrust)
	default:
		fmt.Println("damaged: start the replica, which repairs the file from its other copies and from a quorum of the other voters")
	}
}

package main

import (
	"fmt"
	"runtime"

	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/internal/network/link"
	"github.com/rmwpaxos/rmwpaxos/internal/process/replica"
	"github.com/rmwpaxos/rmwpaxos/pmem"
)

type versionCmd struct{ reportFlags }

func (versionCmd) Help() string {
	return `Example:

	rmwpaxos version --json`
}

func (c versionCmd) Run() error {
	v := struct {
		Release    string `json:"release"`
		FileFormat int    `json:"file_format"`
		Wire       int    `json:"wire_version"`
		Verbs      bool   `json:"verbs"`
		Go         string `json:"go"`
		Platform   string `json:"platform"`
	}{replica.Release(), pmem.FormatVersion, link.WireVersion, fabric.VerbsBuilt, runtime.Version(), runtime.GOOS + "/" + runtime.GOARCH}
	if c.JSON {
		return printJSON(v)
	}
	verbs := "built in"
	if !v.Verbs {
		verbs = "not built in (build with cgo and -tags verbs)"
	}
	_, err := fmt.Printf("rmwpaxos %s\nfile format   %d\nwire version  %d\nverbs         %s\nbuilt with    %s for %s\n",
		v.Release, v.FileFormat, v.Wire, verbs, v.Go, v.Platform)
	return err
}

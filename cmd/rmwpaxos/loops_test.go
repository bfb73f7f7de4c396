package main

import (
	"slices"
	"strings"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/units"
)

func TestCPUsAreReadAsTasksetReadsThem(t *testing.T) {
	for text, want := range map[string]units.CPUs{"": nil, "3": {3}, " 2, 4-6 ": {2, 4, 5, 6}, "1 0": {1, 0}} {
		var got units.CPUs
		if err := got.UnmarshalText([]byte(text)); err != nil || !slices.Equal(got, want) {
			t.Errorf("%q is %v, not %v; error %v", text, got, want, err)
		}
	}
	for _, text := range []string{"all", "-1", "3-2", "1-", "0-99999999999"} {
		if err := new(units.CPUs).UnmarshalText([]byte(text)); err == nil {
			t.Errorf("%q is accepted", text)
		}
	}
}

func TestLoopsThatCannotBeHadAreRefused(t *testing.T) {
	for want, c := range map[string]serveCmd{
		"--loops 65 is out of range": {loopFlags: loopFlags{Loops: 65}},
		"but --cpus names 2":         {loopFlags: loopFlags{Loops: 3}, CPUs: units.CPUs{0, 1}},
		"CPU 1 twice":                {CPUs: units.CPUs{1, 0, 1}},
	} {
		c.Durability, c.Fabric = "auto", "auto"
		if _, err := c.config(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

package main

import "testing"

// Running the mutants takes too long for every change, but a stale table need not wait for that.
func TestEveryMutantCanBePlanted(t *testing.T) {
	scratch := t.TempDir()
	t.Chdir("../..")
	for _, m := range mutants {
		if _, err := m.plant(scratch); err != nil {
			t.Errorf("%s: %v", m.name, err)
		}
	}
}

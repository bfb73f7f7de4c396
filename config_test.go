package rmwpaxos

import (
	"runtime"
	"testing"
)

func TestFunctionsRunOneAtATimeUnlessTheProgramAsksForLoops(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(16))
	for want, config := range map[int]Config{1: {}, 2: {Loops: 2}, 3: {CPUs: "0-2"}} {
		config.Data = "unused"
		wantEqual(t, succeeds(config.forServer()).Polling.Count(), want)
	}
}

package main

import (
	"os"
	"runtime"
	"strconv"

	"github.com/rmwpaxos/rmwpaxos/internal/process/replica"
)

// loopFlags are those of serve and dev.
type loopFlags struct {
	Loops int    `placeholder:"N" help:"Loops that share the keys, up to 64 (default: one for every 4 cores, up to 8)."`
	Poll  string `enum:"auto,always" default:"auto" placeholder:"WHEN" help:"auto sleeps when idle; always keeps each loop's core busy."`
}

func (f loopFlags) polling(cpus []int) replica.Polling {
	return replica.Polling{Loops: f.Loops, Always: f.Poll == "always", CPUs: cpus}
}

func (f loopFlags) args() (args []string) {
	if f.Loops != 0 {
		args = append(args, "--loops", strconv.Itoa(f.Loops))
	}
	if f.Poll != "auto" {
		args = append(args, "--poll", f.Poll)
	}
	return args
}

// spareThread leaves Go a thread for gossip and new connections while all loops poll.
func spareThread(p replica.Polling) {
	if loops := p.Count(); (loops > 1 || p.Always) && loops >= runtime.GOMAXPROCS(0) && os.Getenv("GOMAXPROCS") == "" {
		runtime.GOMAXPROCS(loops + 1)
	}
}

package core_test

import (
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"path/filepath"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/internal/network/link"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/pmem"
)

// BenchmarkWritesToManyKeys is the CPU time of a write on all three voters, with real sockets
// and files. One goroutine takes all steps, which is steadier than `rmwpaxos bench cost`.
func BenchmarkWritesToManyKeys(b *testing.B) {
	const keyCount, callers = 10_000, 512
	voters := threeVoters(b, keyCount)
	var now time.Duration
	step := func() {
		now += 10 * time.Microsecond
		for _, c := range voters {
			c.Advance(now, 1+now.Milliseconds())
			c.Receive()
			c.Flush()
		}
	}
	for now < time.Second {
		step()
	}

	keys := make([][]byte, keyCount)
	for i := range keys {
		keys[i] = fmt.Appendf(nil, "bench:counter:%08d", i)
	}
	value := register.Value{Kind: register.String, Data: []byte("1000")}
	write := register.OpFunc(func(register.Value, register.Env) (register.Value, bool) { return value, true })
	var ended []*core.Call
	for range callers {
		call := &core.Call{Requests: []*register.Request{{Op: write}}}
		call.Done = func() { ended = append(ended, call) }
		call.Done()
	}
	for b.Loop() {
		for len(ended) == 0 {
			step()
		}
		call := ended[len(ended)-1]
		ended = ended[:len(ended)-1]
		if err := call.Requests[0].Err; err != nil {
			b.Fatal(err)
		}
		call.Requests[0].Key = keys[rand.IntN(keyCount)]
		voters[0].Submit(call)
	}
}

func threeVoters(b *testing.B, registers int) (voters []*core.Core) {
	must := func(err error) {
		if err != nil {
			b.Helper()
			b.Fatal(err)
		}
	}
	var founders []paxos.Member
	for i, name := range []string{"a", "b", "c"} {
		udp, err := fabric.ListenUDP(netip.MustParseAddrPort("127.0.0.1:0"))
		must(err)
		b.Cleanup(func() { must(udp.Close()) })
		o := core.Options{
			Seed: [32]byte{byte(i)}, Timeout: time.Minute, LearnedLanes: core.DefaultLearnedLanes, Log: slog.New(slog.DiscardHandler),
		}
		o.Link, err = link.New(link.Config{UDP: udp})
		must(err)
		o.Store, err = pmem.Open(filepath.Join(b.TempDir(), name), pmem.Options{Registers: registers, Durability: pmem.Volatile})
		must(err)
		b.Cleanup(func() { must(o.Store.Close()) })
		c, err := core.New(o)
		must(err)
		voters, founders = append(voters, c), append(founders, paxos.Member{ID: c.Identity().Member, Name: name})
	}
	for _, c := range voters {
		for _, peer := range voters {
			c.SetRoute(peer.Identity().Member, peer.Identity().Route)
		}
		must(c.Found(1, founders))
	}
	return voters
}

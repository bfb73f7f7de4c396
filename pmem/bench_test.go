package pmem_test

import (
	"fmt"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/pmem"
	"github.com/rmwpaxos/rmwpaxos/pmem/pmemtest"
)

func BenchmarkFindVotePersist(b *testing.B) {
	for _, d := range []pmem.Durability{pmem.Volatile, pmem.Page} {
		for _, size := range []int{24, 1024} {
			b.Run(fmt.Sprint(d, "/", size), func(b *testing.B) {
				s := openFile(b, filepath.Join(b.TempDir(), "a.rmw"), pmem.Options{Registers: 64, Durability: d})
				fill(b, s, 0, 1, size)
				key, state := numbered(0), paxos.State{Value: make([]byte, size)}
				b.ReportAllocs()
				for b.Loop() {
					slot, head, _ := s.Find(key)
					s.Vote(slot, head.Ack, &state)
					if err := s.Persist(); err != nil {
						b.Fatal(err)
					}
				}
			})
		}
	}
}

// BenchmarkFullStore times a restart, after the first writes that fill the store.
func BenchmarkFullStore(b *testing.B) {
	for _, registers := range []int{100_000, 1_000_000} {
		b.Run(fmt.Sprint(registers), func(b *testing.B) {
			path, o := filepath.Join(b.TempDir(), "a.rmw"), pmem.Options{Registers: registers, Durability: pmem.Volatile}
			s := openFile(b, path, o)
			start := b.Elapsed()
			for i := 0; i < registers; i += 50 {
				fill(b, s, i, i+50, 8)
			}
			firstWrite := (b.Elapsed() - start).Nanoseconds() / int64(registers)
			succeed(b, s.Close())

			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			for b.Loop() {
				succeed(b, must(pmem.Open(path, o)).Close())
			}
			runtime.ReadMemStats(&after)
			b.ReportMetric(float64(after.TotalAlloc-before.TotalAlloc)/float64(b.N)/1e6, "MB/open")
			b.ReportMetric(float64(firstWrite), "ns/first-write")
		})
	}
}

func BenchmarkOpenFake(b *testing.B) {
	o := pmem.Options{Registers: 16, MaxValue: 64}
	b.ReportAllocs()
	for b.Loop() {
		succeed(b, must(pmem.OpenMedium(pmemtest.New(pmem.DAX), o)).Reset(1))
	}
}

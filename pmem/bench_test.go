package pmem_test

import (
	"fmt"
	"path/filepath"
	"runtime"
	"sync/atomic"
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

// BenchmarkParts has one part for each of GOMAXPROCS goroutines, each with 1000 keys.
func BenchmarkParts(b *testing.B) {
	for _, size := range []int{24, 1024} {
		for _, frees := range []bool{false, true} {
			b.Run(fmt.Sprint(size, "/frees=", frees), func(b *testing.B) {
				const each = 1000
				n := runtime.GOMAXPROCS(0)
				p := parts(openFile(b, filepath.Join(b.TempDir(), "a.rmw"), pmem.Options{Registers: n * each, Durability: pmem.Volatile}).Split(n))
				keys := make([][][]byte, n)
				for part := range p {
					for _, i := range p.numbersOf(part, each) {
						keys[part] = append(keys[part], numbered(i))
					}
				}
				var started atomic.Int64
				b.ResetTimer()
				b.RunParallel(func(pb *testing.PB) {
					part := started.Add(1) - 1
					s, state := p[part], paxos.State{Value: make([]byte, size)}
					for i := 0; pb.Next(); i++ {
						key := keys[part][i%each]
						switch slot, head, presence := s.Find(key); {
						case presence == pmem.Missing:
							slot, _ = s.Take(key, paxos.Round{N: s.Floor() + 1})
							s.Vote(slot, paxos.Round{N: s.Floor() + 1}, &state)
						case frees:
							s.RaiseFloor(head.Ack.N)
							s.Free(slot)
						default:
							s.Vote(slot, head.Ack, &state)
						}
						if _, err := s.Submit(); err != nil {
							b.Error(err)
							return
						}
					}
				})
			})
		}
	}
}

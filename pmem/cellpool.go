package pmem

import (
	"math/bits"
	"sync/atomic"
)

// cellPool says which cells are claimed. A part first counts the cells that it needs, and then is sure to find them.
type cellPool struct {
	// claimed has a bit for every cell of the layout.
	claimed []uint64
	// count is the cells that are claimed or about to be. kept leaves out those that a batch is giving up.
	count, kept atomic.Int64
	// formatted follows the header's unformattedCell, once the header is written.
	formatted atomic.Uint32
	auditAt   cell
}

func (x *cellPool) clear() {
	x.claimed, x.auditAt = nil, 0
	x.count.Store(0)
	x.kept.Store(0)
	x.formatted.Store(0)
}

func (x *cellPool) cover(cells int) {
	x.claimed = append(x.claimed, make([]uint64, (cells+63)/64-len(x.claimed))...)
}

func (x *cellPool) end() cell { return cell(x.formatted.Load()) }

func (x *cellPool) has(c cell) bool { return atomic.LoadUint64(&x.claimed[c/64])&(1<<(c%64)) != 0 }

// addUpTo adds n to a counter, unless that would take it beyond the limit.
func addUpTo(counter *atomic.Int64, n, limit int) (sum int, added bool) {
	for {
		old := counter.Load()
		if sum = int(old) + n; sum > limit || counter.CompareAndSwap(old, int64(sum)) {
			return sum, sum <= limit
		}
	}
}

// claim appends n cells that were counted, the first that are free from the part's hint on.
func (x *cellPool) claim(list []cell, n int, hint *cell) []cell {
	for word := *hint / 64; n > 0; {
		end := x.end()
		if word*64 >= end {
			word = 0
		}
		old := atomic.LoadUint64(&x.claimed[word])
		free := ^old & (1<<min(end-word*64, 64) - 1)
		if free == 0 {
			word++
			continue
		}
		rest := free
		for i := 0; i < n && rest != 0; i++ {
			rest &= rest - 1
		}
		if wanted := free &^ rest; atomic.CompareAndSwapUint64(&x.claimed[word], old, old|wanted) {
			for *hint = word * 64; wanted != 0; wanted, n = wanted&(wanted-1), n-1 {
				list = append(list, word*64+cell(bits.TrailingZeros64(wanted)))
			}
		}
	}
	return list
}

// release frees cells that no longer count as kept.
func (x *cellPool) release(list []cell, hint *cell) {
	freed := 0
	for i := 0; i < len(list); {
		word, mask := list[i]/64, uint64(0)
		for ; i < len(list) && list[i]/64 == word; i++ {
			mask |= 1 << (list[i] % 64)
		}
		freed += bits.OnesCount64(atomic.AndUint64(&x.claimed[word], ^mask) & mask)
		*hint = min(*hint, word*64)
	}
	x.count.Add(int64(-freed))
	// Damage can make a chain run in a circle, or into free cells.
	x.keep(len(list) - freed)
}

func (x *cellPool) keep(n int) {
	if n != 0 {
		x.kept.Add(int64(n))
	}
}

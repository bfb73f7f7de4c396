package command

import (
	"iter"
	"math"
	"math/bits"
)

func (j *Job) randomBelow(n int) int {
	high, _ := bits.Mul64(j.random.Uint64(), uint64(n))
	return int(high)
}

// parseSampleCount reads the first argument, if there is one.
func parseSampleCount(args [][]byte) (int64, error) {
	if len(args) == 0 {
		return 1, nil
	}
	count, ok := ParseInt(args[0])
	if !ok {
		return 0, errNotInt
	}
	if count == math.MinInt64 {
		return 0, Refusal("ERR value is out of range, value must between -9223372036854775807 and 9223372036854775807")
	}
	return count, nil
}

func sampleSize(n int, count int64) int {
	if count < 0 && n > 0 {
		return int(-count)
	}
	return int(min(max(count, 0), int64(n)))
}

// sample yields random positions below n: distinct ones, or for a negative count any.
// It stops early if the job has to give up.
func (j *Job) sample(n int, count int64) iter.Seq[int] {
	return func(yield func(int) bool) {
		size := sampleSize(n, count)
		if count < 0 {
			for i := 0; i < size && j.mayGoOn(); i++ {
				if !yield(j.randomBelow(n)) {
					return
				}
			}
			return
		}
		// Each position is taken with the chance that leaves just enough for the rest.
		for i := 0; size > 0; i++ {
			if j.randomBelow(n-i) >= size {
				continue
			}
			if size--; !yield(i) {
				return
			}
		}
	}
}

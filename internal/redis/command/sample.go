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

// parsePairSample reads a count, if there is one, and then the word that asks for pairs.
func parsePairSample(args [][]byte, word string) (count int64, pairs bool, err error) {
	count, err = parseSampleCount(args)
	switch pairs = len(args) == 2; {
	case err != nil:
	case len(args) > 2 || pairs && !Is(args[1], word):
		err = ErrSyntax
	case pairs && max(count, -count) > math.MaxInt64/2:
		err = Refusal("ERR value is out of range")
	}
	return count, pairs, err
}

// replySample has write reply with each pick of n entries. Unless a count was given, the one pick stands alone.
func (j *Job) replySample(n int, count int64, counted, pairs bool, write func(i int)) {
	switch size := sampleSize(n, count); {
	case pairs:
		j.Out.pairs(size)
	case counted:
		j.Out.Array(size)
	case size == 0:
		j.Out.Null()
	}
	for i := range j.sample(n, count) {
		if pairs {
			j.Out.pair()
		}
		write(i)
	}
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

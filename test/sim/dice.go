package sim

import (
	"math"
	"math/rand/v2"
	"time"
)

// dice is a run's only source of randomness.
type dice struct{ *rand.Rand }

func (d dice) chance(p float64) bool { return p > 0 && d.Float64() < p }

func (d dice) upTo(limit time.Duration) time.Duration {
	return time.Duration(d.Int64N(int64(limit) + 1))
}

// between makes every order of magnitude from low to high equally likely.
func (d dice) between(low, high time.Duration) time.Duration {
	return time.Duration(float64(low) * math.Pow(float64(high)/float64(low), d.Float64()))
}

func (d dice) fill(b []byte) {
	for i := range b {
		b[i] = byte(d.Uint32())
	}
}

func oneOf[T any](d dice, choices ...T) T { return choices[d.IntN(len(choices))] }

// sometimes is one of the choices with probability p, and otherwise zero.
func sometimes[T any](d dice, p float64, choices ...T) (choice T) {
	if d.chance(p) {
		return oneOf(d, choices...)
	}
	return choice
}

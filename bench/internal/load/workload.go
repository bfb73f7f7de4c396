// Package load generates requests, times them and checks the answers. It knows
// no system under test, so every one is measured by the same code.
package load

import (
	"math"
	"math/rand/v2"
	"time"
)

// paretoAlpha sends 80% of the requests to 20% of the keys.
const paretoAlpha = 1.16

// Outcome is how an operation ended.
type Outcome uint8

// The outcomes. Refused is certainly not applied; Uncertain may be.
const (
	Done Outcome = iota
	Refused
	Uncertain
)

// Op is one read or write.
type Op struct {
	Key   int
	Write bool
	// Value is the count that the client read or made, or the stamp of a plain
	// value. It stays zero after an increment whose sum the system does not tell.
	Value   int64
	Outcome Outcome
}

// Client is one connection or caller.
type Client interface {
	// Do sends ops together, and fills in their answers. An error ends the run.
	Do(ops []Op) error
	Close() error
}

// Target opens the nth client of a system.
type Target func(n int, keys *Keyspace) (Client, error)

// Workload says what clients ask for.
type Workload struct {
	Clients int
	// Pipeline is how many operations a client sends at once. Zero is 1.
	Pipeline int
	// Keys limits the load to the first so many keys. Zero is all.
	Keys   int
	Pareto bool
	// OwnKeys gives each client the key with its own number.
	OwnKeys bool
	// Fresh, if set, gives each operation a key that none has had, and ends a run after so many.
	Fresh int
	// Writes is the share of writes, from 0 to 1.
	Writes float64
	// SoleWriter has the first client write and all others read.
	SoleWriter bool
	// Rate fixes the operations per second of all clients together. Latency then
	// counts from when an operation was due, so a stall hides nothing.
	Rate float64
	// Pause is how long a client rests before each operation. It does not count as latency.
	Pause time.Duration
	// Interval, if set, is the width of the steps of Result.Timeline.
	Interval time.Duration
}

func (w Workload) draw(random *rand.Rand, client int) Op {
	op := Op{Write: w.Writes == 1 || w.Writes > 0 && random.Float64() < w.Writes}
	if w.SoleWriter {
		op.Write = client == 0
	}
	switch {
	case w.Keys <= 1:
	case w.OwnKeys:
		op.Key = client
	case w.Pareto:
		// The inverse of the Pareto distribution's Lorenz curve.
		op.Key = int(float64(w.Keys) * math.Pow(random.Float64(), paretoAlpha/(paretoAlpha-1)))
	default:
		op.Key = random.IntN(w.Keys)
	}
	return op
}

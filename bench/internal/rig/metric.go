package rig

import "time"

// Metric is a number that a round yields.
type Metric func(Round) float64

func micros(d time.Duration) float64 { return float64(d) / float64(time.Microsecond) }

func (r Round) perOperation(amount float64) float64 {
	return amount / float64(max(r.Reads+r.Writes, 1))
}

// Throughput is successful operations per second.
func Throughput(r Round) float64 { return ReadRate(r) + WriteRate(r) }

// ReadRate is successful reads per second.
func ReadRate(r Round) float64 { return float64(r.Reads) / r.Elapsed.Seconds() }

// WriteRate is successful writes per second.
func WriteRate(r Round) float64 { return float64(r.Writes) / r.Elapsed.Seconds() }

// P50 is in microseconds, as all times are.
func P50(r Round) float64 { return micros(r.Latency.Percentile(50)) }

// P99 is the 99th percentile of latency.
func P99(r Round) float64 { return micros(r.Latency.Percentile(99)) }

// P999 is the 99.9th percentile of latency.
func P999(r Round) float64 { return micros(r.Latency.Percentile(99.9)) }

// Pause is the longest that a client went without a success.
func Pause(r Round) float64 { return micros(r.Pause) }

// PauseMillis is Pause in milliseconds.
func PauseMillis(r Round) float64 { return Pause(r) / 1000 }

// OneRoundTrip is the percentage of writes that were fast.
func OneRoundTrip(r Round) float64 {
	fast := r.after.FastWrites - r.before.FastWrites
	return 100 * fast / max(fast+r.after.SlowWrites-r.before.SlowWrites, 1)
}

// ServerCPU is the servers' CPU time per operation.
func ServerCPU(r Round) float64 {
	return r.perOperation(micros(r.after.serverCPU - r.before.serverCPU))
}

// LoopWait is how long the servers' loops waited for each other, per operation.
func LoopWait(r Round) float64 { return r.perOperation(1e6 * (r.after.LoopWait - r.before.LoopWait)) }

// OwnCPU is this process's CPU time per operation.
func OwnCPU(r Round) float64 { return r.perOperation(micros(r.after.ownCPU - r.before.ownCPU)) }

// Allocations is this process's heap allocations per operation.
func Allocations(r Round) float64 {
	return r.perOperation(float64(r.after.allocations - r.before.allocations))
}

// Datagrams is how many the replicas sent per operation.
func Datagrams(r Round) float64 {
	return r.perOperation(r.after.All.Datagrams - r.before.All.Datagrams)
}

// Bytes is what those datagrams held per operation.
func Bytes(r Round) float64 { return r.perOperation(r.after.All.Bytes - r.before.All.Bytes) }

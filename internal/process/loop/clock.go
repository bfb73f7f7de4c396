package loop

import "time"

type clock struct {
	start time.Time
	// skew is added to the wall clock, by tests.
	skew time.Duration
}

func (c *clock) monotonic() time.Duration { return time.Since(c.start) }

// read returns the monotonic clock, and the wall clock in Unix milliseconds. Neither
// is derived from the other, since the monotonic one stands still in a suspend.
func (c *clock) read() (now time.Duration, wall int64) {
	t := time.Now()
	return t.Sub(c.start), t.UnixMilli() + c.skew.Milliseconds()
}

package replica

import "time"

// wallRefresh is how long the wall clock is derived from the monotonic one, which is cheaper to read.
const wallRefresh = 10 * time.Millisecond

type clock struct {
	start time.Time
	// wallAtStart is the wall clock less the monotonic one, as of checked.
	wallAtStart, checked time.Duration
}

func newClock() *clock { return &clock{start: time.Now(), checked: -wallRefresh} }

func (c *clock) monotonic() time.Duration { return time.Since(c.start) }

// read returns the monotonic clock, and the wall clock in Unix milliseconds.
func (c *clock) read() (now time.Duration, wall int64) {
	now = c.monotonic()
	if now-c.checked >= wallRefresh {
		t := time.Now()
		now = t.Sub(c.start)
		c.wallAtStart, c.checked = time.Duration(t.UnixNano())-now, now
	}
	return now, (c.wallAtStart + now).Milliseconds()
}

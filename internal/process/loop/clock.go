package loop

import "time"

// wallRefresh is how long the wall clock is derived from the monotonic one, which is cheaper to read.
// That one stands still in a suspend, but going into one takes longer than this.
const wallRefresh = 500 * time.Microsecond

type clock struct {
	start time.Time
	// wallAtStart is the wall clock less the monotonic one, as of checked. Tests add a skew.
	wallAtStart, checked, skew time.Duration
}

func (c *clock) monotonic() time.Duration { return time.Since(c.start) }

// read returns the monotonic clock, and the wall clock in Unix milliseconds.
func (c *clock) read() (now time.Duration, wall int64) {
	if now = c.monotonic(); now-c.checked >= wallRefresh {
		t := time.Now()
		now = t.Sub(c.start)
		c.wallAtStart, c.checked = time.Duration(t.UnixNano())+c.skew-now, now
	}
	return now, (c.wallAtStart + now).Milliseconds()
}

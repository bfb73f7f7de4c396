package link

import (
	"slices"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

const (
	// maxPartials bounds the messages in reassembly, and so their memory to about 16 MiB.
	maxPartials = 256
	// partialLifetime is how long a message waits for its next fragment.
	partialLifetime = 2 * time.Second
)

// partial is a message of which some fragments are here.
type partial struct {
	sender  paxos.MemberID
	cut     cut
	touched time.Duration
	missing int
	present [(maxFragments + 63) / 64]uint64
	data    []byte
}

type reassembly struct {
	// partials keeps its buffers beyond its length, for later messages.
	partials  []partial
	abandoned uint64
}

// add takes a valid fragment. If that completes its message, it returns the
// message, which is valid until the next add.
func (r *reassembly) add(now time.Duration, sender paxos.MemberID, c cut, index int, data []byte) []byte {
	i := r.find(sender, c)
	p := &r.partials[i]
	p.touched = now
	word, bit := &p.present[index/64], uint64(1)<<(index%64)
	if *word&bit != 0 {
		return nil
	}
	*word |= bit
	start, _ := c.span(index)
	copy(p.data[start:], data)
	if p.missing--; p.missing > 0 {
		return nil
	}
	msg := slices.Clip(p.data)
	r.remove(i)
	return msg
}

// find returns the place of a message, making one if need be.
func (r *reassembly) find(sender paxos.MemberID, c cut) int {
	stalest := 0
	for i := len(r.partials) - 1; i >= 0; i-- {
		p := &r.partials[i]
		if p.sender == sender && p.cut == c {
			return i
		}
		if p.touched < r.partials[stalest].touched {
			stalest = i
		}
	}
	if len(r.partials) == maxPartials {
		r.remove(stalest)
		r.abandoned++
	}
	i := len(r.partials)
	r.partials = slices.Grow(r.partials, 1)[:i+1]
	data := r.partials[i].data
	if cap(data) < int(c.size) {
		data = make([]byte, c.size)
	}
	r.partials[i] = partial{sender: sender, cut: c, missing: c.fragments(), data: data[:c.size]}
	return i
}

func (r *reassembly) remove(i int) {
	last := len(r.partials) - 1
	r.partials[i], r.partials[last] = r.partials[last], r.partials[i]
	r.partials = r.partials[:last]
}

func (r *reassembly) expire(now time.Duration) {
	for i := len(r.partials) - 1; i >= 0; i-- {
		if now-r.partials[i].touched >= partialLifetime {
			r.remove(i)
			r.abandoned++
		}
	}
}

func (r *reassembly) clear() { r.partials = r.partials[:0] }

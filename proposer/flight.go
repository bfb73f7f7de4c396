package proposer

import "slices"

// Bursts of large values would overrun the receivers' buffers. So fewer keys start while the
// values have been large, and a large proposal waits for others to end. To the protocol that is a slow network.

const (
	// maxLanes bounds the keys in flight, and flightBytes their values.
	maxLanes, flightBytes = 1024, 2 << 20
	// lightValue is so short that every lane can have one.
	lightValue = flightBytes / maxLanes
)

type flight struct {
	// bytes is the weight of all lanes.
	bytes int
	// grounded lanes have a proposal that is yet to be sent.
	grounded []*lane
	// usual is the length of the longest value lately.
	usual int
}

func (p *Proposer) hasLane() bool {
	busy := len(p.lanes) - len(p.idle)
	return busy < p.o.Limits.Lanes && busy*p.flight.usual < flightBytes
}

func (f *flight) canLaunch() bool { return len(f.grounded) > 0 && f.bytes < flightBytes }

// mayFly reports whether the lane's new message can be sent now. Otherwise Flush will send it.
func (p *Proposer) mayFly(l *lane) bool {
	f := &p.flight
	f.land(l)
	if l.state != voting || len(l.sent.State.Value) <= lightValue {
		return true
	}
	if f.usual = max(f.usual, len(l.sent.State.Value)); len(f.grounded) > 0 || f.bytes >= flightBytes {
		f.grounded, l.grounded, l.wake = append(f.grounded, l), true, never
		return false
	}
	l.weight = len(l.sent.State.Value)
	f.bytes += l.weight
	return true
}

func (p *Proposer) launch() {
	f := &p.flight
	l := f.grounded[0]
	f.land(l)
	l.weight = len(l.sent.State.Value)
	f.bytes += l.weight
	p.transmit(l)
}

// land forgets the lane's last message.
func (f *flight) land(l *lane) {
	if f.bytes, l.weight = f.bytes-l.weight, 0; l.grounded {
		i := slices.Index(f.grounded, l)
		f.grounded, l.grounded = slices.Delete(f.grounded, i, i+1), false
	}
}

// unload is for a lane that is done with its key.
func (p *Proposer) unload(l *lane) {
	f := &p.flight
	f.land(l)
	f.usual = max(f.usual-f.usual/32, len(l.key.held.Value))
	// Only the lanes that such values normally use keep their buffers.
	if max(cap(l.attempt.state.Value), cap(l.key.held.Value))*int(l.number) > 2*flightBytes {
		l.attempt.state.Value, l.sent.State.Value, l.sightings = nil, nil, nil
	}
}

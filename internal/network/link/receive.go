package link

import (
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

// Poll takes at most fabric.MaxBatch datagrams from each fabric, hands their
// messages to deliver, and returns the number of datagrams. A message is valid
// only during the call. deliver may use the Link, except for Poll and Tick.
// Answers to probes wait for the next Flush.
func (l *Link) Poll(now time.Duration, deliver func(from Origin, msg []byte)) (datagrams int) {
	if l.verbs.fabric != nil {
		datagrams = l.poll(&l.verbs, now, deliver)
	}
	return datagrams + l.poll(&l.udp, now, deliver)
}

func (l *Link) poll(p *port, now time.Duration, deliver func(Origin, []byte)) int {
	batch := p.fabric.Receive()
	for i := range batch {
		d := &batch[i]
		p.traffic.DatagramsReceived++
		p.traffic.BytesReceived += uint64(len(d.Data))
		frames, why := l.admit(d.Data)
		if why == accepted {
			from := Origin{Member: paxos.MemberID(order.Uint64(d.Data[senderAt:])), addr: d.Addr, verbs: p == &l.verbs}
			from.loop, from.knowsLoops = d.Data[LoopAt+1], order.Uint16(d.Data[LoopAt:]) != 0
			if from.verbs && from.loop > 0 {
				l.noteQueuePair(from)
			}
			why = l.unpack(now, from, frames, deliver)
		}
		if why != accepted {
			l.reject(now, why, d)
		}
	}
	return len(batch)
}

// admit returns the frames of a datagram that is whole and meant for this member.
func (l *Link) admit(datagram []byte) (frames []byte, why cause) {
	switch {
	case len(datagram) <= versionAt || string(datagram[:versionAt]) != magic:
		return nil, malformed
	case datagram[versionAt] > WireVersion:
		return nil, newerVersion
	case len(datagram) < headerSize+checksumSize || datagram[versionAt] != WireVersion || datagram[flagsAt]&^flagSealed != 0:
		return nil, malformed
	}
	if datagram[flagsAt] == flagSealed {
		frames, why = l.keys.open(datagram)
	} else if checked, ok := checkedFrames(datagram); !ok {
		why = damaged
	} else if frames = checked; l.keys.sealed() {
		why = wrongKey
	}
	switch {
	case why != accepted:
		return nil, why
	case l.cluster == 0 || paxos.ClusterID(order.Uint64(datagram[clusterAt:])) != l.cluster:
		return nil, wrongCluster
	case paxos.MemberID(order.Uint64(datagram[receiverAt:])) != l.self:
		return nil, wrongReceiver
	}
	return frames, accepted
}

// unpack acts on each frame, up to the first that is malformed.
func (l *Link) unpack(now time.Duration, from Origin, frames []byte, deliver func(Origin, []byte)) cause {
	for first := true; len(frames) > 0; first = false {
		kind, payload, rest, ok := cutFrame(frames)
		switch {
		case !ok:
			return malformed
		case kind == frameMessage:
			deliver(from, payload)
		case kind == frameFragment:
			c, index, data, ok := parseFragment(payload)
			if !ok {
				return malformed
			}
			if msg := l.partials.add(now, from.Member, c, index, data); msg != nil {
				deliver(from, msg)
			}
		case kind == frameProbe && len(payload) >= probeNumberSize:
			// One datagram must not call forth many.
			if first {
				l.answerProbe(from, order.Uint64(payload))
			}
		case kind == frameAnswer && len(payload) >= probeNumberSize:
			l.takeAnswer(from, order.Uint64(payload))
		default:
			return malformed
		}
		frames = rest
	}
	return accepted
}

// answerProbe fills a datagram on RDMA, which is used only where full ones pass both
// ways. On UDP each direction has its own size, so the answer is small.
func (l *Link) answerProbe(from Origin, number uint64) {
	size := 0
	if from.verbs {
		size = l.datagramSize(from)
	}
	l.addProbe(from, frameAnswer, number, size)
}

func (l *Link) takeAnswer(from Origin, number uint64) {
	if from.verbs {
		l.verbsAnswered(from, number)
	} else {
		l.pathAnswered(from, pathProbeOf(number))
	}
}

package link

import (
	"encoding/binary"
	"hash/crc32"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

// WireVersion is the version of the datagrams and of the messages in them.
const WireVersion = 1

// Offsets in a datagram. The magic and the version keep their place for ever.
const (
	versionAt  = 2
	flagsAt    = 3
	clusterAt  = 6
	senderAt   = 14
	receiverAt = 22
	headerSize = 30

	// A sealed datagram goes on with these. Key id and counter are the nonce.
	sessionAt        = 30
	keyIDAt          = 46
	counterAt        = 50
	sealedHeaderSize = 58
)

const (
	magic        = "RW"
	flagSealed   = 1
	checksumSize = 4
	tagSize      = 16
	// maxDatagram keeps every length within 16 bits.
	maxDatagram = 1<<16 - 1
)

// A frame is a kind, a 16-bit length and a payload.
type frameKind uint8

const (
	frameMessage frameKind = iota + 1
	frameFragment
	frameProbe
	frameAnswer

	frameHeaderSize    = 3
	fragmentHeaderSize = 24
	probeNumberSize    = 8
)

var (
	order      = binary.LittleEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

func putHeader(datagram []byte, cluster paxos.ClusterID, sender, receiver paxos.MemberID, loops uint16) {
	copy(datagram, magic)
	datagram[versionAt], datagram[flagsAt] = WireVersion, 0
	order.PutUint16(datagram[LoopAt:], loops)
	order.PutUint64(datagram[clusterAt:], uint64(cluster))
	order.PutUint64(datagram[senderAt:], uint64(sender))
	order.PutUint64(datagram[receiverAt:], uint64(receiver))
}

func appendChecksum(datagram []byte) []byte {
	return order.AppendUint32(datagram, crc32.Checksum(datagram, castagnoli))
}

// checkedFrames returns the frames of an unsealed datagram, if it is whole.
func checkedFrames(datagram []byte) (frames []byte, ok bool) {
	end := len(datagram) - checksumSize
	return datagram[headerSize:end], order.Uint32(datagram[end:]) == crc32.Checksum(datagram[:end], castagnoli)
}

func cutFrame(frames []byte) (kind frameKind, payload, rest []byte, ok bool) {
	if len(frames) < frameHeaderSize {
		return 0, nil, nil, false
	}
	end := frameHeaderSize + int(order.Uint16(frames[1:]))
	if end > len(frames) {
		return 0, nil, nil, false
	}
	return frameKind(frames[0]), frames[frameHeaderSize:end:end], frames[end:], true
}

// cut names one way to split one message: all fragments but the last have
// stride bytes. Copies of a message have the same cut, so they fill each other's gaps.
type cut struct {
	digest [tagSize]byte
	size   uint32
	stride uint16
}

const (
	minStride    = 128
	maxFragments = (paxos.MaxMessage + minStride - 1) / minStride
)

func (c cut) fragments() int { return (int(c.size) + int(c.stride) - 1) / int(c.stride) }

// span returns where a fragment lies in its message.
func (c cut) span(index int) (start, end int) {
	start = index * int(c.stride)
	return start, min(start+int(c.stride), int(c.size))
}

func putFragment(payload []byte, c cut, index int, data []byte) {
	copy(payload, c.digest[:])
	order.PutUint32(payload[16:], c.size)
	order.PutUint16(payload[20:], c.stride)
	order.PutUint16(payload[22:], uint16(index))
	copy(payload[fragmentHeaderSize:], data)
}

func parseFragment(payload []byte) (c cut, index int, data []byte, ok bool) {
	if len(payload) <= fragmentHeaderSize {
		return cut{}, 0, nil, false
	}
	c = cut{digest: [tagSize]byte(payload), size: order.Uint32(payload[16:]), stride: order.Uint16(payload[20:])}
	index, data = int(order.Uint16(payload[22:])), payload[fragmentHeaderSize:]
	if c.size > paxos.MaxMessage || c.stride < minStride || index >= c.fragments() {
		return cut{}, 0, nil, false
	}
	start, end := c.span(index)
	return c, index, data, len(data) == end-start
}

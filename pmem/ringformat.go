package pmem

import (
	"crypto/subtle"

	"github.com/zeebo/xxh3"
)

// The ring is two anchors, and then blocks that are used in turn. A batch is some blocks of
// changes and one with their parity. Without that, damage to the last batch would look like a torn write.

const (
	anchors     = 2
	blockHeader = 32
	blockRoom   = blockSize - blockHeader
	// maxChange keeps a change within one block's room, and within one chunk.
	maxChange = 2048

	// A ring takes ringPerRegister bytes for each register, so that writing
	// back costs about as much as the ring's own writes. maxRing bounds a replay.
	ringPerRegister = 384
	minRing         = 12 * blockSize
	maxRing         = 128 << 20
)

// position counts the blocks that a ring has ever held.
type position int64

type ringPlace struct {
	at int64
	// length is in blocks, without the anchors.
	length position
}

// placeRing puts a ring behind so many bytes.
func placeRing(after int64, registers int, t Traits) ringPlace {
	size := roundUp(min(max(int64(registers)*ringPerRegister, minRing, 2*t.CacheUnit), maxRing), t.CacheUnit)
	return ringPlace{at: roundUp(after, t.CacheUnit), length: position(size/blockSize) - anchors}
}

func (p ringPlace) blockAt(n position) int64 { return p.at + int64(anchors+n%p.length)*blockSize }
func (p ringPlace) end() int64               { return p.at + int64(anchors+p.length)*blockSize }

func (p ringPlace) encode(m *mirror) {
	m.set(le.AppendUint64(le.AppendUint64(nil, uint64(p.at)), uint64(p.length)))
}

func decodeRingPlace(m *mirror, fileSize int64) (p ringPlace, err error) {
	if b := m.payload(); len(b) == 2*wordSize {
		p = ringPlace{int64(le.Uint64(b)), position(le.Uint64(b[wordSize:]))}
	}
	if p.at < bodyAt || p.at > fileSize || p.at%blockSize != 0 || p.length < 4 || p.length > maxRing/blockSize || p.end() > fileSize {
		return ringPlace{}, unusable("is truncated, or has lost its ring")
	}
	return p, nil
}

// changes are stores, each a word with its offset and length, and then its bytes.
type changes []byte

func (c changes) add(off int64, b []byte) changes {
	return append(le.AppendUint64(c, uint64(off)<<16|uint64(len(b))), b...)
}

func (c changes) all(yield func(off int64, b []byte) bool) {
	for len(c) >= wordSize {
		word := le.Uint64(c)
		end := min(wordSize+int(uint16(word)), len(c))
		if !yield(int64(word>>16), c[wordSize:end]) {
			return
		}
		c = c[end:]
	}
}

// prefix is the length of as many whole changes as fit the limit.
func (c changes) prefix(limit int) (n int) {
	if len(c) <= limit {
		return len(c)
	}
	for _, b := range c.all {
		if n+wordSize+len(b) > limit {
			break
		}
		n += wordSize + len(b)
	}
	return n
}

// batchID is what all blocks of a batch say of it.
type batchID struct {
	start  position
	sum    uint64
	length int
}

// blocks includes the parity.
func (id batchID) blocks() int { return (id.length+blockRoom-1)/blockRoom + 1 }

func sealBlock(block []byte) { le.PutUint64(block, xxh3.Hash(block[wordSize:blockSize])) }

func isSealed(block []byte) bool { return le.Uint64(block) == xxh3.Hash(block[wordSize:blockSize]) }

// encodeBatch fills the buffer, or a larger one, with the blocks of a batch.
func encodeBatch(buffer []byte, start position, c changes) []byte {
	id := batchID{start, xxh3.Hash(c), len(c)}
	if size := id.blocks() * blockSize; cap(buffer) < size {
		buffer = alignedBytes(2 * size)[:size]
	} else {
		buffer = buffer[:size]
	}
	parity := buffer[len(buffer)-blockRoom:]
	clear(parity)
	for i := range id.blocks() {
		block := buffer[i*blockSize:][:blockSize]
		if room := block[blockHeader:]; len(c) > 0 {
			n := copy(room, c)
			clear(room[n:])
			subtle.XORBytes(parity, parity, c[:n])
			c = c[n:]
		}
		le.PutUint64(block[8:], uint64(start))
		le.PutUint64(block[16:], id.sum)
		le.PutUint32(block[24:], uint32(id.length))
		le.PutUint32(block[28:], uint32(i))
		sealBlock(block)
	}
	return buffer
}

// identify names the batch of the block that was written at a position, if this is that block.
func identify(block []byte, at position) (id batchID, ok bool) {
	if block == nil {
		return id, false
	}
	id = batchID{position(le.Uint64(block[8:])), le.Uint64(block[16:]), int(le.Uint32(block[24:]))}
	index := position(le.Uint32(block[28:]))
	return id, id.start+index == at && id.length > 0 && id.length <= maxWrite && int(index) < id.blocks() && isSealed(block)
}

// writeAnchors says where a replay starts. An opener of zero says that there is nothing to replay.
func (r *ring) writeAnchors(tail position, opener uint64) error {
	block := alignedBytes(blockSize)
	le.PutUint64(block[8:], uint64(tail))
	le.PutUint64(block[16:], opener)
	sealBlock(block)
	for i := range int64(anchors) {
		if err := r.medium.WriteDirect(r.at+i*blockSize, block); err != nil {
			return err
		}
	}
	return nil
}

// readAnchors believes the first that is whole, since that one is written first.
func (r *ring) readAnchors() error {
	block, found := alignedBytes(blockSize), false
	for i := range int64(anchors) {
		switch at := r.at + i*blockSize; {
		case r.medium.ReadDirect(block, at) != nil || !isSealed(block) || int64(le.Uint64(block[8:])) < 0:
			r.damaged = append(r.damaged, at)
		case !found:
			r.tail, r.opener, found = position(le.Uint64(block[8:])), le.Uint64(block[16:]), true
		}
	}
	if r.head = r.tail; !found {
		return unusable("has lost both anchors of its ring")
	}
	return nil
}

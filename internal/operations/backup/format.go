// Package backup moves a cluster's keys into a file and out of one: from a live
// cluster, from the data files of a dead one, and into an empty one.
// docs/formats/backup.md specifies the file.
package backup

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

// FormatVersion is the version of the file, and of the entries in the commands.
const FormatVersion = 1

const (
	magic      = "RMWPBACK"
	headerSize = len(magic) + 4
	// window bounds the memory for decompression.
	window = 1 << 20

	maxStored = paxos.MaxStoredValue + paxos.EnvelopeRoom
	// maxVersion leaves room for the gap, and for tokens that are signed integers.
	maxVersion = 1 << 62
)

var errMalformed = errors.New("malformed backup data")

// Summary describes a backup as a whole.
type Summary struct {
	Cluster string `json:"cluster"`
	// Taken is when the backup or the salvage began.
	Taken    time.Time `json:"taken"`
	Salvaged bool      `json:"salvaged"`
	Keys     uint64    `json:"keys"`
	// HighestVersion is the highest version, round or floor that was seen.
	HighestVersion uint64 `json:"highest_version"`
}

// ending is a Summary as the file holds it.
type ending struct {
	Cluster        paxos.ClusterID
	TakenMilli     int64
	Keys           uint64
	HighestVersion uint64
	Salvaged       bool
}

func (e ending) summary() Summary {
	return Summary{
		Cluster: e.Cluster.String(), Taken: time.UnixMilli(e.TakenMilli).UTC(),
		Salvaged: e.Salvaged, Keys: e.Keys, HighestVersion: e.HighestVersion,
	}
}

// entry is a key with its value as a register stores it, which is never empty.
type entry struct{ key, stored []byte }

// endOfEntries stands where the next value's size would.
const endOfEntries = 0

func (e entry) appendTo(dst []byte) []byte {
	dst = binary.AppendUvarint(dst, uint64(len(e.stored)))
	dst = binary.AppendUvarint(dst, uint64(len(e.key)))
	return append(append(dst, e.key...), e.stored...)
}

// readEntries reads through endOfEntries. An entry is good until visit returns.
func readEntries(r *bufio.Reader, visit func(entry) error) error {
	var buf []byte
	for {
		storedSize, err := readSize(r, maxStored)
		if err != nil || storedSize == endOfEntries {
			return err
		}
		keySize, err := readSize(r, paxos.MaxKey)
		if err != nil {
			return err
		}
		buf = slices.Grow(buf[:0], keySize+storedSize)[:keySize+storedSize]
		if _, err := io.ReadFull(r, buf); err != nil {
			return malformed(err)
		}
		if err := visit(entry{key: buf[:keySize], stored: buf[keySize:]}); err != nil {
			return err
		}
	}
}

func readSize(r io.ByteReader, limit uint64) (int, error) {
	size, err := binary.ReadUvarint(r)
	if err != nil {
		return 0, malformed(err)
	}
	if size > limit {
		return 0, fmt.Errorf("%w: a size of %d, where the limit is %d", errMalformed, size, limit)
	}
	return int(size), nil
}

func readEnd(r io.ByteReader) error {
	switch _, err := r.ReadByte(); {
	case err == nil:
		return fmt.Errorf("%w: it goes on after its end", errMalformed)
	case !errors.Is(err, io.EOF):
		return malformed(err)
	}
	return nil
}

func malformed(cause error) error { return fmt.Errorf("%w: %w", errMalformed, cause) }

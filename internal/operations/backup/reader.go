package backup

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/klauspost/compress/zstd"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

var (
	errForeign = errors.New("not a backup; give a file made by `rmwpaxos backup` or `rmwpaxos salvage`")
	errDamaged = errors.New("damaged or truncated: its checksum does not match; use another copy")
)

// decode checks a whole file's checksum, and only then hands visit its entries. Each is good until visit returns.
func decode(file *io.SectionReader, visit func(entry, register.Value) error) (Summary, error) {
	compressed, err := verify(file)
	if err != nil {
		return Summary{}, err
	}
	body, err := zstd.NewReader(compressed, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(window))
	if err != nil {
		return Summary{}, err
	}
	defer body.Close()

	r := bufio.NewReader(body)
	var keys uint64
	var codec register.Codec
	err = readEntries(r, func(e entry) error {
		keys++
		value, err := e.value(&codec)
		if err != nil {
			return err
		}
		return visit(e, value)
	})
	if err != nil {
		return Summary{}, err
	}
	var end ending
	if err := binary.Read(r, binary.LittleEndian, &end); err != nil {
		return Summary{}, malformed(err)
	}
	if end.Keys != keys {
		return Summary{}, fmt.Errorf("%w: it has %d keys, and says %d", errMalformed, keys, end.Keys)
	}
	if end.HighestVersion > maxVersion-VersionGap {
		return Summary{}, fmt.Errorf("%w: its highest version is %d", errMalformed, end.HighestVersion)
	}
	return end.summary(), readEnd(r)
}

func (e entry) value(codec *register.Codec) (register.Value, error) {
	value, err := codec.Decode(e.stored)
	if err != nil {
		return value, fmt.Errorf("key %q: %w", e.key, err)
	}
	return value, nil
}

// verify returns what lies between the header and the checksum.
func verify(file *io.SectionReader) (io.Reader, error) {
	header := make([]byte, headerSize)
	size, err := file.ReadAt(header, 0)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	if !bytes.HasPrefix(header[:size], []byte(magic)) {
		return nil, errForeign
	}
	hashed := file.Size() - sha256.Size
	if hashed < int64(headerSize) {
		return nil, errDamaged
	}
	hash, stated := sha256.New(), make([]byte, sha256.Size)
	if _, err := io.Copy(hash, io.NewSectionReader(file, 0, hashed)); err != nil {
		return nil, err
	}
	if _, err := file.ReadAt(stated, hashed); err != nil {
		return nil, err
	}
	if !bytes.Equal(hash.Sum(nil), stated) {
		return nil, errDamaged
	}
	if version := binary.LittleEndian.Uint32(header[len(magic):]); version != FormatVersion {
		return nil, fmt.Errorf("it has backup format %d, and this release reads format %d; use a newer rmwpaxos", version, FormatVersion)
	}
	return io.NewSectionReader(file, int64(headerSize), hashed-int64(headerSize)), nil
}

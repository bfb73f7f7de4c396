package backup

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// File is a backup that can be read more than once, as a restore needs.
type File struct {
	Name    string
	file    *os.File
	content *io.SectionReader
}

// Open opens a regular file.
func Open(path string) (*File, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s is not a regular file, and a backup is read more than once", path)
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	return &File{path, file, io.NewSectionReader(file, 0, info.Size())}, nil
}

// Spool copies a stream to a temporary file. That has no name, so not even a kill leaves the keys behind.
func Spool(name string, stream io.Reader) (*File, error) {
	r := bufio.NewReader(stream)
	if start, err := r.Peek(len(magic)); err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	} else if string(start) != magic {
		return nil, fmt.Errorf("%s: %w", name, errForeign)
	}
	var size int64
	file, err := os.CreateTemp("", "rmwpaxos-backup-")
	if err == nil {
		if err = os.Remove(file.Name()); err == nil {
			size, err = io.Copy(file, r)
		}
	}
	if err != nil {
		_ = file.Close()
		return nil, fmt.Errorf("copying %s to a temporary file, whose place TMPDIR sets: %w", name, err)
	}
	return &File{name, file, io.NewSectionReader(file, 0, size)}, nil
}

// IsBackup reports whether the file begins as a backup does.
func (f *File) IsBackup() bool {
	start := make([]byte, len(magic))
	_, err := f.content.ReadAt(start, 0)
	return err == nil && string(start) == magic
}

// Check verifies the checksum and every value.
func (f *File) Check(ctx context.Context) (Summary, error) {
	return decode(f.content, func(entry, register.Value) error { return ctx.Err() })
}

// Close ends the reading.
func (f *File) Close() { _ = f.file.Close() }

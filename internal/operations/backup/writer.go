package backup

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/klauspost/compress/zstd"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

// writer takes the content of a backup.
type writer struct {
	ending ending
	body   io.Writer
	buf    []byte
}

func (w *writer) add(e entry) error {
	w.ending.Keys++
	w.buf = e.appendTo(w.buf[:0])
	_, err := w.body.Write(w.buf)
	return err
}

func (w *writer) sawVersion(version uint64) {
	w.ending.HighestVersion = max(w.ending.HighestVersion, version)
}

// encode writes a whole backup, whose content comes from fill.
func encode(out io.Writer, cluster paxos.ClusterID, fill func(*writer) error) (Summary, error) {
	hash := sha256.New()
	hashed := io.MultiWriter(out, hash)
	if _, err := hashed.Write(binary.LittleEndian.AppendUint32([]byte(magic), FormatVersion)); err != nil {
		return Summary{}, err
	}
	body, err := zstd.NewWriter(hashed, zstd.WithWindowSize(window), zstd.WithEncoderConcurrency(1))
	if err != nil {
		return Summary{}, err
	}
	w := &writer{body: body, ending: ending{Cluster: cluster, TakenMilli: time.Now().UnixMilli()}}
	if err := fill(w); err != nil {
		return Summary{}, err
	}
	end, err := binary.Append([]byte{endOfEntries}, binary.LittleEndian, w.ending)
	if err == nil {
		_, err = body.Write(end)
	}
	if err == nil {
		err = body.Close()
	}
	if err == nil {
		_, err = out.Write(hash.Sum(nil))
	}
	return w.ending.summary(), err
}

// create is encode to a new file, which gets its name only once it is whole and durable.
func create(path string, cluster paxos.ClusterID, fill func(*writer) error) (Summary, error) {
	if err := checkUnused(path); err != nil {
		return Summary{}, err
	}
	dir, err := os.Open(filepath.Dir(path))
	if err != nil {
		return Summary{}, fmt.Errorf("cannot create %s: %w", path, err)
	}
	defer func() { _ = dir.Close() }()
	partial, err := os.CreateTemp(dir.Name(), filepath.Base(path)+".partial-")
	if err != nil {
		return Summary{}, fmt.Errorf("cannot create %s: %w", path, err)
	}
	defer func() { _ = os.Remove(partial.Name()) }()

	summary, err := encode(partial, cluster, fill)
	if err == nil {
		err = partial.Sync()
	}
	if err = errors.Join(err, partial.Close()); err != nil {
		return Summary{}, fmt.Errorf("%s was not written: %w", path, err)
	}
	if err := publish(partial.Name(), path); err != nil {
		return Summary{}, err
	}
	return summary, dir.Sync()
}

// publish prefers a link, which unlike a rename fails if the name was taken meanwhile.
func publish(partial, path string) error {
	if os.Link(partial, path) == nil {
		return os.Remove(partial)
	}
	if err := checkUnused(path); err != nil {
		return err
	}
	// Some file systems have no links.
	return os.Rename(partial, path)
}

func checkUnused(path string) error {
	_, err := os.Lstat(path)
	switch {
	case path == "":
		return errors.New("a backup needs a file name")
	case err == nil:
		return fmt.Errorf("%s exists, and is left as it is; remove it, or choose another name", path)
	case errors.Is(err, fs.ErrNotExist):
		return nil
	}
	return err
}

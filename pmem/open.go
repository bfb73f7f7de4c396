package pmem

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
)

var (
	errUnusable = errors.New("remove the file (on a DAX device: add --format-device), start again, then run `rmwpaxos member replace NAME`")
	errForeign  = errors.New("is not an rmwpaxos data file; check the path")
)

func unusable(format string, args ...any) error {
	return fmt.Errorf("%s; %w", fmt.Sprintf(format, args...), errUnusable)
}

func newStore(m Medium) *Store {
	return &Store{
		medium:       m,
		durability:   m.Traits().Durability,
		headerMirror: mirror{magic: headerMagic, part: headerPart, at: headerAt, limit: sectorSize - envelopeSize},
		recordMirror: mirror{magic: recordMagic, part: recordPart, at: recordAt, limit: MaxRecord},
	}
}

// OpenMedium opens the store on m, and creates it if m is blank. It uses no
// clock, randomness or goroutine. The Store closes m, unless there is an error.
func OpenMedium(m Medium, o Options) (*Store, error) {
	if err := o.validate(); err != nil {
		return nil, err
	}
	s, err := openOrCreate(m, o)
	if err != nil {
		return nil, fmt.Errorf("medium: %w", err)
	}
	return s, nil
}

func openOrCreate(m Medium, o Options) (*Store, error) {
	s := newStore(m)
	if o.Durability != Auto && o.Durability != s.durability {
		return nil, fmt.Errorf("offers %s durability, not %s", s.durability, o.Durability)
	}
	err := s.load()
	foreign := errors.Is(err, errForeign)
	switch {
	case err == nil:
		return s, s.start(o)
	case s.creationWasCut(), foreign && s.isBlank(o), o.FormatDevice && (foreign || errors.Is(err, errUnusable)):
		return s, s.create(o)
	case foreign:
		return nil, fmt.Errorf("holds other data, so it %w, or add --format-device to destroy that data", err)
	}
	return nil, err
}

// load reads the header and the record as the disk has them, and stores nothing.
func (s *Store) load() error {
	// Until a reboot, the registers of a volatile file are those in the page cache.
	if s.loadMirrors() == nil && s.header.volatileBoot == s.medium.Traits().Boot {
		return nil
	}
	if err := s.medium.Reload(); err != nil {
		return err
	}
	return s.loadMirrors()
}

// loadMirrors reads the header and the record, and writes nothing.
func (s *Store) loadMirrors() (err error) {
	size := s.medium.Size()
	if !s.loadMirror(&s.headerMirror) {
		for _, m := range []*mirror{&s.headerMirror, &s.recordMirror} {
			for side := range 2 {
				if bytes.Equal(s.loadScratch(m.copyAt(side), wordSize), []byte(m.magic)) {
					return unusable("is truncated, or both copies of its header are damaged")
				}
			}
		}
		return errForeign
	}
	if s.header, err = decodeHeader(&s.headerMirror); err != nil {
		return err
	}
	if s.layout = s.header.layout(); size < s.layout.size() {
		return unusable("is truncated: it has %d of %d bytes", size, s.layout.size())
	}
	if !s.loadMirror(&s.recordMirror) {
		return unusable("has lost its identity: both copies of its record are damaged")
	}
	return nil
}

// start takes a store from load to serving.
func (s *Store) start(o Options) error {
	want := layout{cmp.Or(o.Registers, s.layout.registers), cmp.Or(o.MaxValue, s.layout.maxValue)}
	reshape := want.maxValue != s.layout.maxValue
	if reshape && !s.isUnused() {
		return fmt.Errorf("holds values of up to %d bytes, not --max-value %d; leave the flag out, or move the data to a new cluster with `rmwpaxos backup` and `rmwpaxos restore`", s.layout.maxValue, want.maxValue)
	}
	if !reshape && want.registers < s.layout.registers {
		return fmt.Errorf("has %d registers and cannot shrink to --registers %d; leave the flag out, or raise it", s.layout.registers, want.registers)
	}
	if err := s.adopt(); err != nil {
		return err
	}
	var err error
	switch {
	case reshape:
		err = s.reshape(want)
	case s.header.flags&wiping != 0:
		err = s.wipe()
	}
	if err == nil && want.registers > s.layout.registers {
		err = s.grow(want)
	}
	if err != nil {
		return err
	}
	s.loadDirectory()
	return s.Persist()
}

// adopt makes durable what the last process left behind, and stamps the header for this one.
func (s *Store) adopt() error {
	before := s.header
	s.header.witness(s.medium.Traits())
	if before.volatileBoot == s.medium.Traits().Boot && s.durability != Volatile {
		s.writeOut()
	}
	s.barrier()
	s.mendMirror(&s.headerMirror)
	s.mendMirror(&s.recordMirror)
	s.headerMirror.dirty = s.header != before || s.durability == Volatile
	if s.Persist() == nil && s.durability == Volatile {
		// The mark of a volatile file is the one thing in it that must survive a
		// reboot, and the process that set it may not have got it to the disk.
		s.fail(s.medium.Sync(groupsAt))
	}
	return s.failure
}

// writeOut makes a volatile file durable. It stores every sector again, because
// a sync leaves out those that the kernel has once failed to write.
func (s *Store) writeOut() {
	const chunk = 1 << 20
	size := s.layout.size()
	for off := int64(0); off < size && s.failure == nil; off += sectorSize {
		if off%chunk == 0 {
			s.medium.Prefetch(Span{off, min(chunk, size-off)})
		}
		// What cannot be read is damage, and is found later.
		if s.medium.Load(s.word[:], off) == nil {
			s.fail(s.medium.Store(off, s.word[:]))
		}
	}
	s.fail(s.medium.Sync(size))
}

// isUnused reports whether the store was never Reset and has no register. It writes nothing.
func (s *Store) isUnused() bool {
	if s.header.flags&wasReset != 0 {
		return false
	}
	s.readOnly = true
	s.loadForReading()
	s.readOnly = false
	return s.used == 0 && s.index.slots[configSlot].state == free
}

func (s *Store) loadForReading() {
	if s.header.flags&wiping != 0 {
		s.clearIndex()
	} else {
		s.loadDirectory()
	}
}

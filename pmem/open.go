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
	c := &common{
		medium:       m,
		durability:   m.Traits().Durability,
		headerMirror: mirror{magic: headerMagic, part: headerPart, at: headerAt, gap: mirrorGap, limit: sectorSize - envelopeSize},
		recordMirror: mirror{magic: recordMagic, part: recordPart, at: recordAt, gap: mirrorGap, limit: MaxRecord},
		ringMirror:   mirror{magic: ringMagic, part: ringPart, at: ringPlaceAt, gap: ringPlaceGap, limit: sectorSize - envelopeSize},
	}
	c.headerWriter = c.newPart()
	return c.parts[0]
}

// OpenMedium opens the store on m, and creates it if m is blank. It uses no
// clock, randomness or goroutine. The Store closes m, unless there is an error.
func OpenMedium(m Medium, o Options) (*Store, error) {
	if err := o.Validate(); err != nil {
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
		s = newStore(m)
		return s, s.create(o)
	case foreign:
		return nil, fmt.Errorf("holds other data, so it %w, or add --format-device to destroy that data", err)
	}
	return nil, err
}

// load reads the header and the record as the disk has them, after it has replayed the ring.
func (s *Store) load() error {
	traits, err := s.medium.Traits(), s.loadMirrors()
	if _, newer := errors.AsType[versionError](err); newer {
		return err
	}
	// Until a reboot, the registers of a volatile file are those in the page cache.
	cached := err == nil && s.header.volatileBoot == traits.Boot
	r, err := s.findRing()
	switch {
	case cached:
	// The cache is ahead of the disk only in what the ring has, so it need not be dropped.
	case r != nil && r.opener == traits.Opener:
		s.medium.ForgetErrors()
	default:
		if err := s.medium.Reload(); err != nil {
			return err
		}
		r, err = s.findRing()
	}
	var lost bool
	if err == nil && r != nil {
		s.ringEnd = r.end()
		lost, err = s.replayRing(r)
	}
	if err == nil {
		err = s.loadMirrors()
	}
	if err == nil && r == nil && s.header.flags&hasRing != 0 {
		return unusable("has lost the place of its ring")
	}
	s.floor.shown.Store(s.header.floor)
	s.floor.recorded.Store(s.header.floor)
	if lost {
		s.header.flags |= lostBatch
	}
	return err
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
	if s.header, s.layout, err = decodeHeader(&s.headerMirror); err != nil {
		return err
	}
	if size < s.layout.size() {
		return unusable("is truncated: it has %d of %d bytes", size, s.layout.size())
	}
	if !s.loadMirror(&s.recordMirror) {
		return unusable("has lost its identity: both copies of its record are damaged")
	}
	return nil
}

// start takes a store from load to serving.
func (s *Store) start(o Options) error {
	want, err := s.askedFor(o)
	if err != nil {
		return err
	}
	place, err := s.allocate(&want)
	if err != nil {
		return err
	}
	if r := s.ring; r != nil {
		// Writing what is there already tears nothing, and leaves two whole anchors for the next change.
		if s.fail(r.writeAnchors(r.tail, r.opener)); r.opener != 0 {
			s.openRing()
		}
	}
	s.adopt()
	if want.registers != s.layout.registers || want.maxValue != s.layout.maxValue || len(want.extents) != len(s.layout.extents) {
		s.layout = want
		s.header.unformattedSlot = min(s.header.unformattedSlot, want.lastSlot()+1)
		s.commitHeader()
	}
	s.chooseMemory(place)
	s.loadDirectory()
	if s.header.unformattedSlot == configSlot {
		s.formatSlots()
	}
	s.auditAfterCrash()
	return s.Persist()
}

// askedFor is the layout that the options ask of an existing file.
func (s *Store) askedFor(o Options) (layout, error) {
	l := s.layout
	registers, maxValue := cmp.Or(o.Registers, l.registers), cmp.Or(o.MaxValue, l.maxValue)
	if s.header.flags&resized != 0 {
		registers, maxValue = max(registers, l.registers), max(maxValue, l.maxValue)
	}
	reshape := maxValue != l.maxValue
	if reshape && !s.isUnused() {
		return l, fmt.Errorf("holds values of up to %d bytes, not --max-value %d; leave the flag out, and raise the limit with `rmwpaxos resize` if you need to", l.maxValue, maxValue)
	}
	if !reshape && registers < l.registers {
		return l, fmt.Errorf("has %d registers and cannot shrink to --registers %d; leave the flag out, or raise it", l.registers, registers)
	}
	size := Size{Registers: registers, ValueRoom: o.ValueRoom}
	if o.ValueRoom == 0 && (reshape || registers > l.registers) {
		size.ValueRoom = l.roomFor(registers, maxValue, o.MaxValue != 0)
	}
	l.registers, l.maxValue = min(l.registers, registers), maxValue
	return l.grown(size, s.ringEnd)
}

// allocate gets all the space that a start needs, before anything is changed. It returns the place for a new ring, if one is needed.
func (s *Store) allocate(l *layout) (place ringPlace, err error) {
	if s.durability != Page || s.ring != nil {
		return place, s.medium.Grow(l.size())
	}
	place = placeRing(l.size(), l.registers, s.medium.Traits())
	return place, s.medium.Grow(place.end())
}

// chooseMemory puts the ring in front of a disk, and in front of nothing else.
func (s *Store) chooseMemory(place ringPlace) {
	if place.length > 0 {
		s.addRing(place)
	}
	if s.durability != Page {
		s.ring = nil
	} else if !s.usesRing() {
		s.openRing()
	}
}

// adopt makes durable what the last process left behind, and stamps the header for this one.
func (s *Store) adopt() {
	traits := s.medium.Traits()
	if s.header.volatileBoot == traits.Boot && s.durability != Volatile {
		s.writeOut()
	}
	s.barrier()
	s.mendMirrors()
	// The loss has to be on record before the ring stops showing it.
	if lost := s.header.flags&lostBatch != 0; s.usesRing() && (lost || s.durability != Page) {
		s.batch.header = true
		if s.Persist() == nil {
			// A lap further on, no block that is left of the loss can count.
			s.ring.head += s.ring.length
			s.fail(s.ring.close())
		}
		s.memory, s.ring.written = s.medium, nil
	}
	before := s.header
	s.header.witness(traits)
	if s.ringEnd != 0 {
		s.header.flags |= hasRing
	}
	s.batch.header = s.header != before || s.durability == Volatile || s.header.version < FormatVersion
	if s.commit(); s.failure == nil && s.durability == Volatile {
		// The mark of a volatile file is the one thing in it that must survive a
		// reboot, and the process that set it may not have got it to the disk.
		s.fail(s.medium.Sync(Span{0, bodyAt}))
	}
	s.settleMark()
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
		if (s.ring == nil || off < s.ring.at || off >= s.ringEnd) && s.medium.Load(s.word[:], off) == nil {
			s.fail(s.medium.Store(off, s.word[:]))
		}
	}
	s.fail(s.medium.Sync(Span{0, size}))
}

// isUnused reports whether the store was never Reset and has no register. It writes nothing.
func (s *Store) isUnused() bool {
	if s.header.flags&wasReset != 0 {
		return false
	}
	s.readOnly = true
	s.loadDirectory()
	s.readOnly = false
	return s.Used() == 0 && s.index.slots[configSlot].state == free
}

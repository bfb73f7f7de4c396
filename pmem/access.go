package pmem

import (
	"errors"
	"runtime/debug"
)

// catchFault turns SIGBUS into an error, and restores the goroutine's own setting.
func catchFault(before bool, err *error) {
	debug.SetPanicOnFault(before)
	if r := recover(); r != nil {
		if _, isFault := r.(interface{ Addr() uintptr }); !isFault {
			panic(r)
		}
		*err = errFault
	}
}

func (m *mapping) Load(dst []byte, off int64) (err error) {
	if off+int64(len(dst)) > m.Size() {
		return errOutOfFile
	}
	defer catchFault(debug.SetPanicOnFault(true), &err)
	copy(dst, m.bytes()[off:])
	return nil
}

func (m *mapping) Store(off int64, src []byte) error {
	err := m.store(off, src)
	if err != nil && errors.Is(err, errFault) {
		if err = m.clearUnreadable(Span{off, int64(len(src))}); err == nil {
			err = m.store(off, src)
		}
	}
	return err
}

// store relies on copy never splitting an aligned word, as the garbage collector does.
func (m *mapping) store(off int64, src []byte) (err error) {
	if off+int64(len(src)) > m.Size() {
		return errOutOfFile
	}
	defer catchFault(debug.SetPanicOnFault(true), &err)
	copy(m.bytes()[off:], src)
	return nil
}

func (m *mapping) Persist(spans []Span) error {
	if m.traits.Durability == Page {
		return m.Sync(Span{0, m.Size()})
	}
	if m.cachesPersist {
		spans = nil
	}
	return m.flush(spans)
}

func (m *mapping) flush(spans []Span) error {
	err := m.flushLines(spans)
	if err != nil {
		if err = m.clearUnreadable(spans...); err == nil {
			err = m.flushLines(spans)
		}
	}
	return err
}

func (m *mapping) flushLines(spans []Span) (err error) {
	defer catchFault(debug.SetPanicOnFault(true), &err)
	flush(&m.bytes()[0], spans)
	return nil
}

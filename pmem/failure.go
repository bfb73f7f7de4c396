package pmem

import (
	"errors"
	"fmt"
	"sync/atomic"
)

var (
	errReadOnly = errors.New("it is open read-only")
	errClosed   = errors.New("the data file is closed")
)

// firstFailure is final, for all parts: after a failed write or sync, nobody knows what the medium holds.
type firstFailure struct{ err atomic.Pointer[error] }

func (f *firstFailure) get() error {
	if err := f.err.Load(); err != nil {
		return *err
	}
	return nil
}

func (f *firstFailure) set(cause error) {
	if cause != nil {
		err := fmt.Errorf("the data file can no longer be written: %w", cause)
		f.err.CompareAndSwap(nil, &err)
	}
}

func (s *Store) fail(err error) {
	if err != nil {
		s.failed.set(err)
		s.failure = s.failed.get()
	}
}

// learnFailure stops this part if any part or task has failed.
func (s *Store) learnFailure() error {
	if err := s.failed.get(); err != nil {
		s.failure = err
	}
	return s.failure
}

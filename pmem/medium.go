package pmem

import "errors"

// ErrNoSpace is matched by the error of a store that cannot be made as large as asked for.
var ErrNoSpace = errors.New("has too little space")

// Medium is the memory that a Store lives in: a mapping, or pmemtest's fake.
//
// A stored byte may become durable at any time, and is sure to be only after
// Persist. A crash never splits an aligned 8-byte word, and never changes a
// byte that was not stored to. Tasks and a store's parts use a medium at the same time,
// but never store to the same bytes, and ignore what they load of another's.
type Medium interface {
	Traits() Traits
	Size() int64
	// Grow makes the medium at least size bytes long, durably. After an error that matches ErrNoSpace it is as it was.
	Grow(size int64) error
	// Prefetch is a hint to read the span from the disk, and Warm one to bring it into the CPU's cache.
	Prefetch(span Span)
	Warm(span Span)
	Load(dst []byte, off int64) error
	// Store and Persist first make zeros of any page of theirs that cannot be read.
	Store(off int64, src []byte) error
	// Persist flushes the spans and waits for them. With Page durability it needs none, and syncs everything.
	Persist(spans []Span) error
	// Settle makes a span that was persisted outlast even a dirty shutdown of its NVDIMMs.
	Settle(span Span) error
	// Sync writes a span out of the page cache, even with Volatile durability. It may report the failure of any earlier write.
	Sync(span Span) error
	// WriteDirect is durable when it returns. It and ReadDirect take whole blocks of aligned memory, and bypass the page cache.
	WriteDirect(off int64, src []byte) error
	ReadDirect(dst []byte, off int64) error
	// ForgetErrors keeps Sync from reporting the failures of an earlier process.
	ForgetErrors()
	// Reload makes Load show what the disk holds. After a failed sync, the page
	// cache shows bytes that are not there, and that no later sync writes.
	Reload() error
	Close() error
}

// Span is a range of a Medium's bytes. The assembly knows its layout.
type Span struct{ Off, Len int64 }

// Traits are what a Medium knows about the life of its bytes.
type Traits struct {
	// Durability is never Auto.
	Durability Durability
	// Boot is different after each reboot of the host, and never zero.
	Boot uint64
	// Opener stands for this file in this boot, and is never zero.
	Opener uint64
	// CacheUnit is the most that the page cache keeps in one piece. The ring shares none with the slots.
	CacheUnit int64
	DIMMs     DIMMs
	// KeepsErrors says that a page that cannot be read cannot be stored to either.
	KeepsErrors bool
}

package pmem

// Medium is the memory that a Store lives in: a mapping, or pmemtest's fake.
//
// A stored byte may become durable at any time, and is sure to be only after
// Persist. A crash never splits an aligned 8-byte word, and with Page
// durability never a 512-byte sector.
type Medium interface {
	Traits() Traits
	Size() int64
	// Grow makes the medium at least size bytes long, durably.
	Grow(size int64) error
	// Prefetch is a hint to read the span from the disk, and Warm one to bring it into the CPU's cache.
	Prefetch(span Span)
	Warm(span Span)
	Load(dst []byte, off int64) error
	Store(off int64, src []byte) error
	// Persist flushes the spans and waits for them. With Page durability it needs none, and syncs everything.
	Persist(spans []Span) error
	// Sync writes the first size bytes out of the page cache, even with Volatile durability.
	Sync(size int64) error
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
	// ShutdownStamp is one more than the NVDIMMs' count of dirty shutdowns, or zero if there is no count.
	ShutdownStamp uint64
}

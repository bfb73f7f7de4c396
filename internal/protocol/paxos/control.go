package paxos

import "time"

// The messages with which members watch each other and list their keys.
const (
	KindHello Kind = iota + 32
	KindWelcome
	KindConfig
	KindList
	KindPage
)

// Stamp says how far a data file has come, so that an older copy of it can be recognised.
type Stamp struct {
	// Run is random, and new at each start.
	Run uint64
	// Count rises as the file changes.
	Count uint64
}

// AsksTime is a bit of Hello.Sent. It asks for Welcome.Wall, which the first release can neither send nor read.
const AsksTime = 1 << 62

// Hello is a heartbeat. It asks for a Welcome.
type Hello struct {
	Epoch uint64
	// Sent is the sender's clock, which the Welcome repeats.
	Sent  uint64
	Stamp Stamp
	// Started is the file's count when this run began.
	Started uint64
	// Place stands for the sender's address. Two runs in one place cannot both be alive.
	Place uint64
	// Skew is how many milliseconds a client's wall clock is ahead of the cluster's time.
	// It is zero unless the receiver has told its time.
	Skew int64
}

// Verdict is what a voter makes of another's stamp.
type Verdict uint8

// The verdicts.
const (
	// Stranger: the sender of the Hello is not a voter.
	Stranger Verdict = iota
	// Current: its file is as new as any seen.
	Current
	// Outdated: a newer copy of its file has been seen.
	Outdated
	// Twin: another live process has its identity.
	Twin
)

// Welcome answers a Hello.
type Welcome struct {
	Epoch   uint64
	Sent    uint64
	Run     uint64
	Verdict Verdict

	Voting      bool
	Boot, Floor uint64

	Used, Slots, Damaged uint64
	// Driving says that the sender is carrying out a change of voters, of which Progress thousandths are done.
	Driving  bool
	Progress uint64
	// Wall is the sender's wall clock in Unix milliseconds, or zero if the Hello did not ask for it.
	Wall int64
	// RoomIn comes with Wall, and is how long it may be until the sender frees a slot.
	RoomIn time.Duration
	// Storage and Loops come with Wall too.
	Storage Storage
	Loops   int
	// Hears does too, and has the voters of Epoch that the sender finds voting. It is empty if its file has failed.
	Hears Mask
}

// Sizes are what resizes have asked of every member. Zero asks for nothing.
type Sizes struct {
	Registers, MaxValue int
	ValueRoom           int64
}

// Max is the least sizes that satisfy both.
func (s Sizes) Max(other Sizes) Sizes {
	return Sizes{max(s.Registers, other.Registers), max(s.MaxValue, other.MaxValue), max(s.ValueRoom, other.ValueRoom)}
}

// Covers reports whether s satisfies other.
func (s Sizes) Covers(other Sizes) bool { return s.Max(other) == s }

// Storage is what a member says of its data file, besides its slots.
type Storage struct {
	// These are as in pmem.Usage.
	ValueRoom, ValueUsed, OwnRoom int64
	// DiskTime is how long its disk takes for a batch.
	DiskTime time.Duration
	// Resized is what it has grown to. CannotGrow says that it has failed to follow the others.
	Resized    Sizes
	CannotGrow bool
}

// List asks an acceptor for its keys with hashes in [From, To).
type List struct {
	Epoch    uint64
	Ticket   Ticket
	From, To uint64
	Limit    uint64
}

// Page answers a List with all keys whose hashes are in [List.From, Until).
type Page struct {
	Ticket  Ticket
	Until   uint64
	Floor   uint64
	Entries []Entry
}

// Entry describes a slot.
type Entry struct {
	Hash uint64
	// Damaged entries have only a Hash.
	Damaged bool
	Key     []byte
	Slot    uint64
	Voted   uint64
	Version uint64
	// Live says that the slot holds a value, not a tombstone or only a promise.
	Live bool
}

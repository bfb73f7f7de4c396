package pmem

import (
	"fmt"
	"log/slog"
	"slices"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

const (
	// FormatVersion is the version of the data file that this build writes. It reads the earlier ones too.
	FormatVersion = 2
	// MaxRecord bounds the argument of SetRecord, in bytes.
	MaxRecord = 8 << 10
	// MaxRegisters bounds Options.Registers.
	MaxRegisters = paxos.MaxRegisters
	// MaxValueRoom bounds Options.ValueRoom.
	MaxValueRoom = paxos.MaxValueRoom

	defaultRegisters = 65536
)

// Durability says how writes are made to last.
type Durability uint8

const (
	// Auto is DAX where the kernel grants it, and Page elsewhere.
	Auto Durability = iota
	// DAX writes cache lines back to persistent memory, without a system call.
	DAX
	// Page writes each batch to the disk.
	Page
	// Volatile runs the DAX code on an ordinary mapping. It survives a killed process, but no reboot.
	Volatile
)

var durabilityNames = []string{Auto: "auto", DAX: "dax", Page: "page", Volatile: "volatile"}

func (d Durability) String() string {
	if int(d) >= len(durabilityNames) {
		return fmt.Sprintf("Durability(%d)", uint8(d))
	}
	return durabilityNames[d]
}

// MarshalText gives the name that --durability takes.
func (d Durability) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

// UnmarshalText reads the name that --durability takes.
func (d *Durability) UnmarshalText(text []byte) error {
	i := slices.Index(durabilityNames, string(text))
	if i < 0 {
		return fmt.Errorf("unknown durability %q; use auto, dax, page or volatile", text)
	}
	*d = Durability(i)
	return nil
}

// Options say how to open a store.
type Options struct {
	// Registers is the number of slots. Zero means the file's, or 65536 for a new one.
	Registers int
	// MaxValue bounds a value, in bytes. Zero means the file's, or 64 KiB for a new one.
	MaxValue int
	// ValueRoom is the least room for the values that do not fit their slots, in bytes. Zero has it follow the other two.
	ValueRoom  int64
	Durability Durability
	// FormatDevice allows formatting a DAX device that holds something else.
	// A device that holds a usable store is never formatted.
	FormatDevice bool
	// Log hears of media errors that were cleared. It may be nil, and must not block.
	Log *slog.Logger
}

// Validate refuses what is out of range for any file.
func (o Options) Validate() error {
	switch {
	case o.Registers < 0 || o.Registers > MaxRegisters:
		return fmt.Errorf("--registers %d is out of range; use 1 to %d", o.Registers, MaxRegisters)
	case o.MaxValue < 0 || o.MaxValue > paxos.MaxStoredValue:
		return fmt.Errorf("--max-value %d is out of range; use 1 to %d bytes", o.MaxValue, paxos.MaxStoredValue)
	case o.ValueRoom < 0 || o.ValueRoom > MaxValueRoom:
		return fmt.Errorf("--value-room %d is out of range; use up to %d bytes", o.ValueRoom, int64(MaxValueRoom))
	case o.Durability > Volatile:
		return fmt.Errorf("unknown durability %d; use auto, dax, page or volatile", o.Durability)
	}
	return nil
}

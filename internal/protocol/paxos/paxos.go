// Package paxos is the vocabulary that the server's parts share: rounds,
// request ids, register states, configurations and messages. It does no I/O.
package paxos

import (
	"fmt"
	"strings"
)

const (
	// MaxKey is the longest key that a user can store, in bytes.
	MaxKey = 256
	// MaxVoters is the largest set of voters.
	MaxVoters = 9
	// MaxStoredValue is the ceiling of --max-value.
	MaxStoredValue = 64 << 10
	// MaxRegisters and MaxValueRoom are the ceilings of --registers and --value-room.
	MaxRegisters, MaxValueRoom = 1 << 28, 1 << 40
	// EnvelopeRoom is what a slot holds beyond --max-value, for the value's type and deadline.
	EnvelopeRoom = 16
	// MaxConfig is the room for an encoded Config, whatever --max-value is.
	MaxConfig = 4 << 10
	// MaxMessage bounds an encoded message.
	MaxMessage = MaxStoredValue + 1<<10
	// HashLimit bounds key hashes, which have 48 bits so that a SCAN cursor survives a float64.
	HashLimit = 1 << 48
)

// ConfigKey names the register that holds the configuration. It is one byte
// longer than any key a user can write.
var ConfigKey = []byte(strings.Repeat("\x00", MaxKey+1))

// IsConfigKey reports whether key is ConfigKey.
func IsConfigKey(key []byte) bool { return len(key) > MaxKey }

// ClusterID tells clusters apart. Zero means "none yet".
type ClusterID uint64

func (id ClusterID) String() string { return fmt.Sprintf("%016x", uint64(id)) }

// MemberID is a replica's identity. It is random and lives in the data file.
// A client that proposes for itself draws one for each run.
type MemberID uint64

func (id MemberID) String() string { return fmt.Sprintf("%016x", uint64(id)) }

// ProposerID is random and new at each start. Zero is nobody.
type ProposerID uint64

// Round is a ballot. Rounds are ordered by N alone.
type Round struct {
	N  uint64
	By ProposerID
}

// Next is the round that an acceptor promises as it votes in r.
func (r Round) Next() Round { return Round{N: r.N + 1, By: r.By} }

// ReqID names one attempt to change a register. A lane has one attempt in
// flight at a time, and its Seq only rises.
type ReqID struct {
	Proposer ProposerID
	Seq      uint64
	Lane     uint16
}

// State is what a proposal carries and an acceptor stores.
type State struct {
	// Version rises with every write of the key, across deletion too.
	Version uint64
	// Cur made this state, and Prev made its predecessor.
	Cur, Prev ReqID
	// Value is opaque to acceptors. Empty means absent: a tombstone.
	Value []byte
}

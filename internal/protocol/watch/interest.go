package watch

import (
	"sync/atomic"

	"github.com/zeebo/xxh3"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

// Interest tells all loops of a member which votes the first may want to hear of. It may err towards yes.
// It is safe for concurrent use. Nil is that of a single loop.
type Interest struct {
	// names counts topics by a hash, and lengths counts the prefixes.
	names    [1 << 16]atomic.Int32
	lengths  [paxos.MaxKey + 1]atomic.Int32
	all      atomic.Int32
	prefixes atomic.Int32
}

// NewInterest returns one without topics.
func NewInterest(loops int) *Interest {
	if loops == 1 {
		return nil
	}
	return new(Interest)
}

func (in *Interest) count(topic paxos.Topic, by int32) {
	if in == nil {
		return
	}
	in.all.Add(by)
	if in.names[uint16(xxh3.HashString(topic.Name))].Add(by); topic.Prefix {
		in.lengths[len(topic.Name)].Add(by)
		in.prefixes.Add(by)
	}
}

// MayHave is true of every key that a counted topic takes in.
func (in *Interest) MayHave(key []byte) bool {
	counted := func(name []byte) bool { return in.names[uint16(xxh3.Hash(name))].Load() > 0 }
	if in.all.Load() == 0 {
		return false
	}
	if in.prefixes.Load() > 0 {
		for length := range key {
			if in.lengths[length].Load() > 0 && counted(key[:length]) {
				return true
			}
		}
	}
	return counted(key)
}

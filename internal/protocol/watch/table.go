package watch

import (
	"slices"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

// table finds the topics that a key belongs to. The zero value is empty.
type table[T any] struct {
	keys, prefixes map[string]T
	// lengths are those that some prefix has, ascending, and uses says how many do.
	lengths []int
	uses    [paxos.MaxKey + 1]int32
}

func (t *table[T]) get(name paxos.Topic) (entry T, found bool) {
	if name.Prefix {
		entry, found = t.prefixes[name.Name]
	} else {
		entry, found = t.keys[name.Name]
	}
	return entry, found
}

// put adds a topic that is not there.
func (t *table[T]) put(name paxos.Topic, entry T) {
	if t.keys == nil {
		t.keys, t.prefixes = map[string]T{}, map[string]T{}
	}
	if !name.Prefix {
		t.keys[name.Name] = entry
		return
	}
	t.prefixes[name.Name] = entry
	length := len(name.Name)
	if t.uses[length]++; t.uses[length] == 1 {
		at, _ := slices.BinarySearch(t.lengths, length)
		t.lengths = slices.Insert(t.lengths, at, length)
	}
}

// remove takes out a topic that is there.
func (t *table[T]) remove(name paxos.Topic) {
	if !name.Prefix {
		delete(t.keys, name.Name)
		return
	}
	delete(t.prefixes, name.Name)
	length := len(name.Name)
	if t.uses[length]--; t.uses[length] == 0 {
		t.lengths = slices.DeleteFunc(t.lengths, func(other int) bool { return other == length })
	}
}

// eachPrefix visits the prefixes of a key.
func (t *table[T]) eachPrefix(key []byte, visit func(T)) {
	for _, length := range t.lengths {
		if length > len(key) {
			return
		}
		if entry, found := t.prefixes[string(key[:length])]; found {
			visit(entry)
		}
	}
}

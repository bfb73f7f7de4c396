package command

import (
	"github.com/rmwpaxos/rmwpaxos/internal/datatype/collection"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// onSet makes a command of a function that needs the value as a set.
func onSet(f func(*Job, collection.Set, [][]byte) error) func(*Job, [][]byte) error {
	return func(j *Job, args [][]byte) error {
		s, err := j.set()
		if err != nil {
			return err
		}
		return f(j, s, args)
	}
}

func (j *Job) set() (collection.Set, error) {
	if err := j.expect(register.Set); err != nil {
		return collection.Set{}, err
	}
	return collection.ParseSet(j.value.Data)
}

// storeEntries keeps a collection of which count entries have changed. An empty one is deleted.
func (j *Job) storeEntries(kind register.Kind, data []byte, count int) {
	switch {
	case count == 0:
	case len(data) == 0:
		j.remove()
	default:
		j.store(kind, data)
	}
}

func sadd(j *Job, s collection.Set, args [][]byte) error {
	data, added := s.AppendWith(j.buffer(), args[2:]...)
	j.storeEntries(register.Set, data, added)
	j.Out.Int(int64(added))
	return nil
}

func srem(j *Job, s collection.Set, args [][]byte) error {
	data, removed := s.AppendWithout(j.buffer(), args[2:]...)
	j.storeEntries(register.Set, data, removed)
	j.Out.Int(int64(removed))
	return nil
}

func scard(j *Job, s collection.Set, _ [][]byte) error {
	j.Out.Int(int64(s.Len()))
	return nil
}

func sisMember(j *Job, s collection.Set, args [][]byte) error {
	j.Out.Flag(s.Contains(args[len(args)-1]))
	return nil
}

func smisMember(j *Job, s collection.Set, args [][]byte) error {
	var room [64]bool
	j.Out.Array(len(args) - 2)
	for _, found := range s.ContainsEach(room[:0], args[2:]...) {
		j.Out.Flag(found)
	}
	return nil
}

func smembers(j *Job, s collection.Set, _ [][]byte) error {
	j.Out.Set(s.Len())
	for _, member := range s.All() {
		j.Out.Bulk(member)
	}
	return nil
}

// sdiff has one key, and a set less itself is empty.
func sdiff(j *Job, s collection.Set, args [][]byte) error {
	if len(args) > 2 {
		s = collection.Set{}
	}
	return smembers(j, s, args)
}

func storeSet(j *Job, s collection.Set, args [][]byte) error {
	j.persist()
	return scard(j, s, args)
}

func sdiffStore(j *Job, s collection.Set, args [][]byte) error {
	if len(args) > 3 {
		s = collection.Set{}
		j.remove()
	}
	return storeSet(j, s, args)
}

func members(s collection.Set) [][]byte {
	all := make([][]byte, 0, s.Len())
	for _, member := range s.All() {
		all = append(all, member)
	}
	return all
}

// anyMember replies with a random member, and returns it.
func (j *Job) anyMember(s collection.Set) (member []byte, found bool) {
	if s.Len() > 0 {
		chosen := j.randomBelow(s.Len())
		for i, member := range s.All() {
			if i == chosen {
				j.Out.Bulk(member)
				return member, true
			}
		}
	}
	j.Out.Null()
	return nil, false
}

func spop(j *Job, args [][]byte) error {
	if len(args) > 3 {
		return ErrSyntax
	}
	count, err := parsePopCount(args[2:])
	if err != nil {
		return err
	}
	s, err := j.set()
	if err != nil {
		return err
	}
	popped := make([][]byte, 0, 1)
	if len(args) == 3 {
		all := members(s)
		j.Out.Set(sampleSize(len(all), count))
		for i := range j.sample(len(all), count) {
			j.Out.Bulk(all[i])
			popped = append(popped, all[i])
		}
	} else if member, found := j.anyMember(s); found {
		popped = append(popped, member)
	}
	data, removed := s.AppendWithout(j.buffer(), popped...)
	j.storeEntries(register.Set, data, removed)
	return nil
}

func srandMember(j *Job, args [][]byte) error {
	if len(args) > 3 {
		return ErrSyntax
	}
	count, err := parseSampleCount(args[2:])
	if err != nil {
		return err
	}
	s, err := j.set()
	if err != nil {
		return err
	}
	if len(args) == 2 {
		j.anyMember(s)
		return nil
	}
	all := members(s)
	j.Out.Array(sampleSize(len(all), count))
	for i := range j.sample(len(all), count) {
		j.Out.Bulk(all[i])
	}
	return nil
}

func sscan(j *Job, args [][]byte) error {
	options, err := j.beginScan("sscan", register.Set, args)
	if err != nil || j.Err != nil {
		return err
	}
	s, err := j.set()
	if err != nil {
		return err
	}
	var found [][]byte
	for _, member := range s.All() {
		if options.Pattern.Match(member) {
			found = append(found, member)
		}
	}
	j.endScan(found)
	return nil
}

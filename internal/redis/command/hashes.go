package command

import (
	"math/big"
	"strconv"

	"github.com/rmwpaxos/rmwpaxos/internal/datatype/collection"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// onHash makes a command of a function that needs the value as a hash.
func onHash(f func(*Job, collection.Hash, [][]byte) error) func(*Job, [][]byte) error {
	return func(j *Job, args [][]byte) error {
		h, err := j.hash()
		if err != nil {
			return err
		}
		return f(j, h, args)
	}
}

func (j *Job) hash() (collection.Hash, error) {
	if err := j.expect(register.Hash); err != nil {
		return collection.Hash{}, err
	}
	return collection.ParseHash(j.value.Data)
}

func (j *Job) setFields(h collection.Hash, pairs ...[]byte) (added int) {
	data, added := h.AppendWith(j.buffer(), pairs...)
	j.store(register.Hash, data)
	return added
}

func hset(name string) func(*Job, [][]byte) error {
	return func(j *Job, args [][]byte) error {
		if len(args)%2 != 0 {
			return WrongArity(name)
		}
		h, err := j.hash()
		if err != nil {
			return err
		}
		if added := j.setFields(h, args[2:]...); name == "hset" {
			j.Out.Int(int64(added))
		} else {
			j.Out.OK()
		}
		return nil
	}
}

func hsetNX(j *Job, h collection.Hash, args [][]byte) error {
	_, found := h.Get(args[2])
	if !found {
		j.setFields(h, args[2:]...)
	}
	j.Out.Flag(!found)
	return nil
}

func hget(j *Job, h collection.Hash, args [][]byte) error {
	if value, found := h.Get(args[2]); found {
		j.Out.Bulk(value)
	} else {
		j.Out.Null()
	}
	return nil
}

func hmget(j *Job, h collection.Hash, args [][]byte) error {
	var room [16][]byte
	j.Out.Array(len(args) - 2)
	for _, value := range h.GetEach(room[:0], args[2:]...) {
		switch {
		case !j.mayGoOn():
			return nil
		case value == nil:
			j.Out.Null()
		default:
			j.Out.Bulk(value)
		}
	}
	return nil
}

func hdel(j *Job, h collection.Hash, args [][]byte) error {
	data, removed := h.AppendWithout(j.buffer(), args[2:]...)
	j.storeEntries(register.Hash, data, removed)
	j.Out.Int(int64(removed))
	return nil
}

func hlen(j *Job, h collection.Hash, _ [][]byte) error {
	j.Out.Int(int64(h.Len()))
	return nil
}

func hexists(j *Job, h collection.Hash, args [][]byte) error {
	_, found := h.Get(args[2])
	j.Out.Flag(found)
	return nil
}

func hstrlen(j *Job, h collection.Hash, args [][]byte) error {
	value, _ := h.Get(args[2])
	j.Out.Int(int64(len(value)))
	return nil
}

func hkeys(j *Job, h collection.Hash, _ [][]byte) error {
	j.Out.Array(h.Len())
	for field := range h.All() {
		j.Out.Bulk(field)
	}
	return nil
}

func hvals(j *Job, h collection.Hash, _ [][]byte) error {
	j.Out.Array(h.Len())
	for _, value := range h.All() {
		j.Out.Bulk(value)
	}
	return nil
}

func hgetAll(j *Job, h collection.Hash, _ [][]byte) error {
	j.Out.Map(h.Len())
	for field, value := range h.All() {
		j.Out.Bulk(field)
		j.Out.Bulk(value)
	}
	return nil
}

func hincrBy(j *Job, args [][]byte) error {
	delta, ok := ParseInt(args[3])
	if !ok {
		return errNotInt
	}
	h, err := j.hash()
	if err != nil {
		return err
	}
	old, found := h.Get(args[2])
	n, ok := ParseInt(old)
	if found && !ok {
		return Refusal("ERR hash value is not an integer")
	}
	if n, ok = addInts(n, delta); !ok {
		return errOverflow
	}
	var digits [20]byte
	j.setFields(h, args[2], strconv.AppendInt(digits[:0], n, 10))
	j.Out.Int(n)
	return nil
}

func hincrByFloat(j *Job, args [][]byte) error {
	delta, ok := parseFloat(args[3])
	if !ok {
		return errNotFloat
	}
	if delta.IsInf() {
		return Refusal("ERR value is NaN or Infinity")
	}
	h, err := j.hash()
	if err != nil {
		return err
	}
	old := new(big.Float)
	if text, found := h.Get(args[2]); found {
		if old, ok = parseFloat(text); !ok {
			return Refusal("ERR hash value is not a float")
		}
	}
	sum, ok := appendSum(nil, old, delta)
	if !ok {
		return errInfinite
	}
	j.setFields(h, args[2], sum)
	j.Out.Bulk(sum)
	return nil
}

func hrandField(j *Job, args [][]byte) error {
	count, withValues, err := parsePairSample(args[2:], "withvalues")
	if err != nil {
		return err
	}
	h, err := j.hash()
	if err != nil {
		return err
	}
	pairs := make([][2][]byte, 0, h.Len())
	for field, value := range h.All() {
		pairs = append(pairs, [2][]byte{field, value})
	}
	j.replySample(len(pairs), count, len(args) > 2, withValues, func(i int) {
		if j.Out.Bulk(pairs[i][0]); withValues {
			j.Out.Bulk(pairs[i][1])
		}
	})
	return nil
}

func hscan(j *Job, args [][]byte) error {
	options, err := j.beginScan("hscan", register.Hash, args)
	if err != nil || j.Err != nil {
		return err
	}
	h, err := j.hash()
	if err != nil {
		return err
	}
	var found [][]byte
	for field, value := range h.All() {
		if !options.Pattern.Match(field) {
			continue
		}
		if found = append(found, field); !options.noValues {
			found = append(found, value)
		}
	}
	j.endScan(found)
	return nil
}

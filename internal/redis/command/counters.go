package command

import (
	"math"
	"math/big"
	"strconv"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

func incr(j *Job, _ [][]byte) error { return j.add(1) }

func decr(j *Job, _ [][]byte) error { return j.add(-1) }

func incrBy(j *Job, args [][]byte) error {
	delta, ok := ParseInt(args[2])
	if !ok {
		return errNotInt
	}
	return j.add(delta)
}

func decrBy(j *Job, args [][]byte) error {
	delta, ok := ParseInt(args[2])
	if !ok {
		return errNotInt
	}
	if delta == math.MinInt64 {
		return Refusal("ERR decrement would overflow")
	}
	return j.add(-delta)
}

func (j *Job) add(delta int64) error {
	if err := j.expect(register.String); err != nil {
		return err
	}
	n, ok := ParseInt(j.value.Data)
	if !ok && j.exists() {
		return errNotInt
	}
	if n, ok = addInts(n, delta); !ok {
		return errOverflow
	}
	j.store(register.String, strconv.AppendInt(j.buffer(), n, 10))
	j.Out.digits(j.value.Data)
	return nil
}

func incrByFloat(j *Job, args [][]byte) error {
	if err := j.expect(register.String); err != nil {
		return err
	}
	old, oldOK := new(big.Float), true
	if j.exists() {
		old, oldOK = parseFloat(j.value.Data)
	}
	delta, ok := parseFloat(args[2])
	if !ok || !oldOK {
		return errNotFloat
	}
	sum, ok := appendSum(j.buffer(), old, delta)
	if !ok {
		return errInfinite
	}
	j.store(register.String, sum)
	j.Out.Bulk(sum)
	return nil
}

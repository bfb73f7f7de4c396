package command

import (
	"github.com/rmwpaxos/rmwpaxos/internal/datatype/lease"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

const errNotALock Refusal = "WRONGTYPE Operation against a key holding something other than a lock"

func (j *Job) leaseTime(name string, arg []byte) (int64, error) {
	deadline, err := expiryOption{millis, arg}.deadline(j.env.Now, name)
	return deadline - j.env.Now, err
}

func lock(j *Job, args [][]byte) error {
	if _, err := parseLockWait(args); err != nil {
		return err
	}
	ttl, err := j.leaseTime("rmw.lock", args[3])
	if err != nil {
		return err
	}
	next, write, token, outcome := lease.Try(j.buffer(), j.value, j.env, args[2], ttl)
	if write && next.Receipts != nil {
		j.value.Receipts, j.value.ReceiptsUntil, j.wrote = next.Receipts, next.ReceiptsUntil, true
	}
	switch outcome {
	case lease.NotALock:
		return errNotALock
	case lease.Done:
		j.store(register.String, next.Data)
		j.value.Deadline = next.Deadline
		j.Out.Int(int64(token))
	default:
		j.Out.Null()
	}
	return nil
}

func extend(j *Job, args [][]byte) error {
	ttl, err := j.leaseTime("rmw.extend", args[3])
	if err != nil {
		return err
	}
	next, _, outcome := lease.Extend(j.value, j.env, args[2], ttl)
	if outcome == lease.NotALock {
		return errNotALock
	}
	if outcome == lease.Done {
		j.expireAt(next.Deadline)
	}
	j.Out.Flag(outcome == lease.Done)
	return nil
}

func unlock(j *Job, args [][]byte) error {
	outcome := lease.Release(j.value, args[2])
	if outcome == lease.NotALock {
		return errNotALock
	}
	j.Out.Flag(outcome == lease.Done && j.remove())
	return nil
}

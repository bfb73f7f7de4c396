package command

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/redis/script"
)

// ReceiptLife is how long RMW.ONCE remembers an id, at least.
const ReceiptLife = time.Minute

// A value's receipts are this version byte, then for each:
//
//	8 bytes  the start of the id's SHA-256
//	4 bytes  the start of the command's SHA-256
//	4 bytes  when it may be forgotten, in Unix seconds, little-endian
//	uvarint  the size of the reply
//	         the reply, in RESP3
const receiptsVersion = 1

const errIDReused Refusal = "ERR this request id was used for a different command on this key; choose a new id for each update"

var errReceipts = errors.New("the key's receipts are malformed")

// stamp names a request and what it asked for.
type stamp struct {
	id      [8]byte
	command [4]byte
}

type receipt struct {
	stamp
	until uint32
	reply []byte
}

func (r receipt) untilMillis() int64 { return int64(r.until) * 1000 }

func (r receipt) append(dst []byte) []byte {
	dst = append(append(dst, r.id[:]...), r.command[:]...)
	dst = binary.LittleEndian.AppendUint32(dst, r.until)
	return append(binary.AppendUvarint(dst, uint64(len(r.reply))), r.reply...)
}

func cutReceipt(data []byte) (r receipt, rest []byte, ok bool) {
	const fixed = 8 + 4 + 4
	if len(data) <= fixed {
		return r, nil, false
	}
	r.stamp, r.until = stamp{[8]byte(data), [4]byte(data[8:])}, binary.LittleEndian.Uint32(data[12:])
	size, n := binary.Uvarint(data[fixed:])
	if n <= 0 || size > uint64(len(data)-fixed-n) {
		return r, nil, false
	}
	rest = data[fixed+n:]
	r.reply = rest[:size]
	return r, rest[size:], true
}

func (c *Call) resolveOnce(scripts *script.Cache) error {
	args := c.Args[2:]
	inner := Call{Spec: Lookup(args[0]), Args: args}
	switch {
	case len(c.Args[1]) == 0:
		return Refusal("ERR the request id is empty")
	case inner.Spec == nil:
		return Unknown(args)
	case !inner.Spec.Accepts(len(args)):
		return WrongArity(inner.Spec.Name)
	case !inner.Spec.Pure() || !inner.Spec.Has(Writes) || inner.Spec == c.Spec:
		return errNotAnUpdate
	}
	if err := inner.Resolve(scripts); err != nil {
		return err
	}
	if !inner.HasKey {
		return errNotAnUpdate
	}
	id := sha256.Sum256(c.Args[1])
	c.Target, c.script, c.inner = inner.Target, inner.script, inner.Spec
	c.stamp = stamp{[8]byte(id[:]), inner.digest()}
	return nil
}

const errNotAnUpdate Refusal = "ERR RMW.ONCE takes a command that writes one key"

// digest is the same for EVAL and EVALSHA, since a retry at another replica may have to switch.
func (c *Call) digest() [4]byte {
	name, args := c.Spec.Name, c.Args[1:]
	if c.script != nil {
		name, args = c.script.SHA(), args[1:]
	}
	h := sha256.New()
	h.Write([]byte(name))
	for _, arg := range args {
		h.Write(binary.LittleEndian.AppendUint32(nil, uint32(len(arg))))
		h.Write(arg)
	}
	return [4]byte(h.Sum(nil))
}

// findReceipt looks for the call's id, and gathers in j.receipts those to keep if it is new.
func (j *Job) findReceipt() (r receipt, found bool, err error) {
	j.receipts = append(j.receipts[:0], receiptsVersion)
	stored := j.value.Receipts
	if len(stored) == 0 {
		return r, false, nil
	}
	if stored[0] != receiptsVersion {
		return r, false, fmt.Errorf("the key's receipts have version %d, and this release knows %d; upgrade it", stored[0], receiptsVersion)
	}
	for rest := stored[1:]; len(rest) > 0; {
		var ok bool
		switch r, rest, ok = cutReceipt(rest); {
		case !ok:
			return r, false, errReceipts
		case r.untilMillis() < j.env.Earliest():
		case r.id == j.Call.stamp.id:
			return r, true, nil
		default:
			j.receipts = r.append(j.receipts)
		}
	}
	return r, false, nil
}

func once(j *Job, args [][]byte) error {
	r, found, err := j.findReceipt()
	if err != nil {
		return err
	}
	if found && r.stamp != j.Call.stamp {
		return errIDReused
	}
	if !found {
		// The repeat may come in the other protocol, and RESP3 says more.
		resp3 := j.Out.RESP3
		j.Out.RESP3 = true
		j.run(j.Call.inner, args[2:])
		if j.Out.RESP3 = resp3; j.Err != nil {
			return nil
		}
		r = receipt{j.Call.stamp, uint32((j.env.Now + ReceiptLife.Milliseconds() + 999) / 1000), j.Out.Buf}
		j.receipts = r.append(j.receipts)
		r.reply, j.Out.Buf = j.receipts[len(j.receipts)-len(r.reply):], j.Out.Buf[:0]
		j.value.Receipts, j.value.ReceiptsUntil, j.wrote = j.receipts, max(j.value.ReceiptsUntil, r.untilMillis()), true
	}
	if !j.Out.replay(r.reply) {
		j.Err = errReceipts
	}
	return nil
}

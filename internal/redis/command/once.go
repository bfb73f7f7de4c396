package command

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"time"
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
//
// A client's receipt has the next 8 bytes of the SHA-256, and its sequence number as a uvarint
// before the reply. So a release that knows only request ids keeps it like any other.
const receiptsVersion = 1

const errIDReused Refusal = "ERR this request id was used for a different command on this key; choose a new id for each update"

const errSequenceReused Refusal = "ERR this client used this sequence number for a different command on this key; raise it for each update"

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

// wrapped returns the command in the arguments of RMW.ONCE. No command's name starts as a number does.
func wrapped(args [][]byte) (inner [][]byte, numbered bool) {
	if word := args[2]; len(word) > 0 && (word[0] == '-' || '0' <= word[0] && word[0] <= '9') {
		return args[3:], true
	}
	return args[2:], false
}

func (c *Call) resolveOnce(scripts Scripts) error {
	args, numbered := wrapped(c.Args)
	sequence, isInt := ParseInt(c.Args[2])
	inner := Call{Spec: Lookup(args[0]), Args: args}
	switch {
	case len(c.Args[1]) == 0:
		return Refusal("ERR the request id is empty")
	case numbered && (!isInt || sequence < 0):
		return Refusal("ERR the sequence number is not an integer from 0 to 9223372036854775807")
	case inner.Spec == nil:
		return Unknown(args)
	case !inner.Spec.Accepts(len(args)):
		return WrongArity(inner.Spec.Name)
	case !inner.Spec.Pure() || !inner.Spec.Has(Writes) || inner.Spec == c.Spec:
		return errNotAnUpdate
	case inner.Waits():
		return Refusal("ERR RMW.ONCE takes no command that waits")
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
	if numbered {
		c.stamp.id = [8]byte(id[8:])
	}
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

// findReceipt looks for the call's id, and gathers in j.receipts the others that are to be kept.
func (j *Job) findReceipt() (own receipt, found bool, err error) {
	j.receipts = append(j.receipts[:0], receiptsVersion)
	stored := j.value.Receipts
	if len(stored) == 0 {
		return own, false, nil
	}
	if stored[0] != receiptsVersion {
		return own, false, fmt.Errorf("the key's receipts have version %d, and this release knows %d; upgrade it", stored[0], receiptsVersion)
	}
	for rest := stored[1:]; len(rest) > 0; {
		r, after, ok := cutReceipt(rest)
		switch rest = after; {
		case !ok:
			return own, false, errReceipts
		case r.untilMillis() < j.env.Earliest():
		case r.id == j.Call.stamp.id:
			own, found = r, true
		default:
			j.receipts = r.append(j.receipts)
		}
	}
	return own, found, nil
}

// repeats reports whether a client's receipt is for this sequence number, and refuses an earlier one.
func (r receipt) repeats(sequence int64) (bool, error) {
	switch last, size := binary.Uvarint(r.reply); {
	case size <= 0:
		return false, errReceipts
	case uint64(sequence) < last:
		return false, Refusal(fmt.Sprintf("STALE this client has reached sequence number %d on this key, so %d changes nothing now, and its reply is not kept", last, sequence))
	default:
		return uint64(sequence) == last, nil
	}
}

func once(j *Job, args [][]byte) error {
	r, found, err := j.findReceipt()
	inner, numbered := wrapped(args)
	var room [binary.MaxVarintLen64]byte
	number := room[:0]
	if numbered {
		sequence, _ := ParseInt(args[2])
		if number = binary.AppendUvarint(number, uint64(sequence)); found {
			found, err = r.repeats(sequence)
		}
	}
	switch {
	case err != nil:
		return err
	case found && r.stamp != j.Call.stamp && numbered:
		return errSequenceReused
	case found && r.stamp != j.Call.stamp:
		return errIDReused
	case !found:
		if r = j.runForReceipt(inner, number); j.Err != nil {
			return nil
		}
	}
	if !j.Out.replayCall(j.Call.inner, inner, r.reply[len(number):]) {
		j.Err = errReceipts
	}
	return nil
}

// runForReceipt applies the inner command, and stores number and its reply in place of sending it.
func (j *Job) runForReceipt(args [][]byte, number []byte) receipt {
	// The repeat may come in the other protocol, and RESP3 says more.
	resp3, stored := j.Out.RESP3, j.value.Receipts
	j.Out.RESP3, j.Out.Buf = true, append(j.Out.Buf, number...)
	j.run(j.Call.inner, args)
	// A lock keeps its queue among the receipts.
	if j.Err == nil && !bytes.Equal(stored, j.value.Receipts) {
		_, _, j.Err = j.findReceipt()
	}
	if j.Out.RESP3 = resp3; j.Err != nil {
		return receipt{}
	}
	r := receipt{j.Call.stamp, uint32((j.env.Now + ReceiptLife.Milliseconds() + 999) / 1000), j.Out.Buf}
	j.receipts = r.append(j.receipts)
	r.reply, j.Out.Buf = j.receipts[len(j.receipts)-len(r.reply):], j.Out.Buf[:0]
	j.value.Receipts, j.value.ReceiptsUntil, j.wrote = j.receipts, max(j.value.ReceiptsUntil, r.untilMillis()), true
	return r
}

package command

import (
	"bytes"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

func get(j *Job, _ [][]byte) error {
	if err := j.expect(register.String); err != nil {
		return err
	}
	j.replyString()
	return nil
}

func (j *Job) replyString() {
	if j.value.Kind == register.String {
		j.Out.Bulk(j.value.Data)
	} else {
		j.Out.Null()
	}
}

func mget(j *Job, args [][]byte) error {
	j.Out.Array(len(args) - 1)
	for i := 1; i < len(args) && j.mayGoOn(); i++ {
		j.replyString()
	}
	return nil
}

// condition is what SET or DELEX asks of the old value.
type condition uint8

const (
	always condition = iota
	ifAbsent
	ifPresent
	ifEqual
	ifUnequal
)

func parseCondition(word []byte) condition {
	switch {
	case Is(word, "nx"):
		return ifAbsent
	case Is(word, "xx"):
		return ifPresent
	case Is(word, "ifeq"):
		return ifEqual
	case Is(word, "ifne"):
		return ifUnequal
	}
	return always
}

func (c condition) compares() bool { return c == ifEqual || c == ifUnequal }

func (j *Job) meets(c condition, operand []byte) bool {
	switch c {
	case ifAbsent, ifPresent:
		return j.exists() == (c == ifPresent)
	case ifEqual, ifUnequal:
		return (j.exists() && bytes.Equal(j.value.Data, operand)) == (c == ifEqual)
	}
	return true
}

type setOptions struct {
	when      condition
	operand   []byte
	get, keep bool
	expiry    expiryOption
}

func parseSet(args [][]byte) (o setOptions, err error) {
	for ; len(args) > 0; args = args[1:] {
		switch when := parseCondition(args[0]); {
		case when != always:
			if o.when != always && o.when != when || when.compares() && len(args) < 2 {
				return o, ErrSyntax
			}
			if o.when = when; when.compares() {
				o.operand, args = args[1], args[1:]
			}
		case Is(args[0], "get"):
			o.get = true
		case Is(args[0], "keepttl") && !o.expiry.given():
			o.keep = true
		case !o.keep && o.expiry.parse(args):
			args = args[1:]
		default:
			return o, ErrSyntax
		}
	}
	return o, nil
}

func set(j *Job, args [][]byte) error {
	o, err := parseSet(args[3:])
	if err != nil {
		return err
	}
	deadline, err := o.expiry.deadline(j.env.Now, "set")
	if err != nil {
		return err
	}
	if o.get || o.when.compares() {
		if err := j.expect(register.String); err != nil {
			return err
		}
	}
	met := j.meets(o.when, o.operand)
	switch {
	case o.get:
		j.replyString()
	case met:
		j.Out.OK()
	default:
		j.Out.Null()
	}
	if o.keep {
		deadline = j.value.Deadline
	}
	if met {
		j.replace(args[2], deadline)
	}
	return nil
}

func setNX(j *Job, args [][]byte) error {
	j.Out.Flag(!j.exists())
	if !j.exists() {
		j.replace(args[len(args)-1], 0)
	}
	return nil
}

func setExpiring(name string, u unit) func(*Job, [][]byte) error {
	return func(j *Job, args [][]byte) error {
		deadline, err := expiryOption{u, args[2]}.deadline(j.env.Now, name)
		if err != nil {
			return err
		}
		j.replace(args[3], deadline)
		j.Out.OK()
		return nil
	}
}

func mset(j *Job, args [][]byte) error {
	if len(args)%2 == 0 {
		return WrongArity("mset")
	}
	j.replace(args[len(args)-1], 0)
	j.Out.OK()
	return nil
}

func msetNX(j *Job, args [][]byte) error {
	if len(args)%2 == 0 {
		return WrongArity("msetnx")
	}
	return setNX(j, args)
}

func getSet(j *Job, args [][]byte) error {
	if err := get(j, args); err != nil {
		return err
	}
	j.replace(args[2], 0)
	return nil
}

func getDel(j *Job, args [][]byte) error {
	if err := get(j, args); err != nil {
		return err
	}
	j.remove()
	return nil
}

func delEx(j *Job, args [][]byte) error {
	switch len(args) {
	case 2:
		return del(j, args)
	case 4:
		when := parseCondition(args[2])
		if !when.compares() {
			return Refusal("ERR Invalid condition. Use IFEQ or IFNE")
		}
		if j.expect(register.String) != nil {
			return Refusal("ERR Key should be of string type if conditions are specified")
		}
		j.Out.Flag(j.meets(when, args[3]) && j.remove())
		return nil
	}
	return WrongArity("delex")
}

func delIfEq(j *Job, args [][]byte) error {
	if err := j.expect(register.String); err != nil {
		return err
	}
	j.Out.Flag(j.meets(ifEqual, args[2]) && j.remove())
	return nil
}

func strlen(j *Job, _ [][]byte) error {
	if err := j.expect(register.String); err != nil {
		return err
	}
	j.Out.Int(int64(len(j.value.Data)))
	return nil
}

func appendString(j *Job, args [][]byte) error {
	if err := j.expect(register.String); err != nil {
		return err
	}
	j.store(register.String, append(append(j.buffer(), j.value.Data...), args[2]...))
	return strlen(j, args)
}

func getRange(j *Job, args [][]byte) error {
	start, startOK := ParseInt(args[2])
	end, endOK := ParseInt(args[3])
	if !startOK || !endOK {
		return errNotInt
	}
	if err := j.expect(register.String); err != nil {
		return err
	}
	backwards := start < 0 && end < 0 && start > end
	size := int64(len(j.value.Data))
	if start < 0 {
		start = max(start+size, 0)
	}
	if end < 0 {
		end = max(end+size, 0)
	}
	if end = min(end, size-1); backwards || start > end {
		j.Out.Bulk(nil)
	} else {
		j.Out.Bulk(j.value.Data[start : end+1])
	}
	return nil
}

func setRange(j *Job, args [][]byte) error {
	offset, ok := ParseInt(args[2])
	if !ok {
		return errNotInt
	}
	if offset < 0 {
		return Refusal("ERR offset is out of range")
	}
	patch := args[3]
	if j.expect(register.String) != nil || len(patch) == 0 {
		return strlen(j, args)
	}
	data, ok := j.padded(uint64(offset) + uint64(len(patch)))
	if !ok {
		return nil
	}
	copy(data[offset:], patch)
	j.store(register.String, data)
	return strlen(j, args)
}

package command

import (
	"bytes"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

const errFieldType Refusal = "ERR Invalid bitfield type. Use something like i16 u8. Note that u64 is not supported but i64 is."

type fieldVerb uint8

const (
	getField fieldVerb = iota
	setField
	addToField
)

// overflowRule says what becomes of a number that does not fit its field.
type overflowRule uint8

const (
	wrapAround overflowRule = iota
	saturate
	leaveAsIs
)

// fieldOp is one operation of BITFIELD.
type fieldOp struct {
	verb            fieldVerb
	overflow        overflowRule
	signed          bool
	width           int
	offset, operand int64
}

func parseFieldOps(ops []fieldOp, args [][]byte) ([]fieldOp, error) {
	var op fieldOp
	for len(args) > 0 {
		words := 4
		switch {
		case Is(args[0], "overflow") && len(args) > 1:
			if err := op.overflow.parse(args[1]); err != nil {
				return nil, err
			}
			args = args[2:]
			continue
		case Is(args[0], "get") && len(args) > 2:
			op.verb, words = getField, 3
		case Is(args[0], "set") && len(args) > 3:
			op.verb = setField
		case Is(args[0], "incrby") && len(args) > 3:
			op.verb = addToField
		default:
			return nil, ErrSyntax
		}
		if err := op.parse(args[1:words]); err != nil {
			return nil, err
		}
		ops, args = append(ops, op), args[words:]
	}
	return ops, nil
}

func (r *overflowRule) parse(word []byte) error {
	switch {
	case Is(word, "wrap"):
		*r = wrapAround
	case Is(word, "sat"):
		*r = saturate
	case Is(word, "fail"):
		*r = leaveAsIs
	default:
		return Refusal("ERR Invalid OVERFLOW type specified")
	}
	return nil
}

// parse takes the type, the offset, and the operand if there is one.
func (op *fieldOp) parse(args [][]byte) (err error) {
	if len(args[0]) == 0 {
		return errFieldType
	}
	op.signed = args[0][0] == 'i'
	width, ok := ParseInt(args[0][1:])
	if !ok || width < 1 || width > 64 || !op.signed && (args[0][0] != 'u' || width == 64) {
		return errFieldType
	}
	op.width = int(width)
	if index, inFields := bytes.CutPrefix(args[1], []byte("#")); inFields {
		op.offset, err = parseBitOffset(index, op.width)
	} else {
		op.offset, err = parseBitOffset(args[1], 1)
	}
	if err == nil && len(args) > 2 {
		if op.operand, ok = ParseInt(args[2]); !ok {
			return errNotInt
		}
	}
	return err
}

// narrow is the number that the low bits of n stand for in the field.
func (op *fieldOp) narrow(n uint64) int64 {
	spare := 64 - op.width
	if op.signed {
		return int64(n<<spare) >> spare
	}
	return int64(n << spare >> spare)
}

// next returns the field's new number, unless it is to stay as it is.
func (op *fieldOp) next(old int64) (n int64, ok bool) {
	n, exact, tooHigh := op.operand, true, op.operand > 0
	if op.verb == addToField {
		n, exact = addInts(old, op.operand)
	} else if !op.signed {
		// Redis takes a negative number for a very large one here.
		tooHigh = true
	}
	wrapped, highest := op.narrow(uint64(n)), ^uint64(0)>>(64-op.width)
	if op.signed {
		highest >>= 1
	}
	switch {
	case exact && wrapped == n, op.overflow == wrapAround:
		return wrapped, true
	case op.overflow == leaveAsIs:
		return 0, false
	case tooHigh:
		return int64(highest), true
	}
	return op.narrow(highest + 1), true
}

func (op *fieldOp) run(data []byte, out *Writer) {
	reply := op.narrow(readBits(data, op.offset, op.width))
	if op.verb != getField {
		n, ok := op.next(reply)
		if !ok {
			out.Null()
			return
		}
		if writeBits(data, op.offset, op.width, uint64(n)); op.verb == addToField {
			reply = n
		}
	}
	out.Int(reply)
}

func bitField(mayWrite bool) func(*Job, [][]byte) error {
	return func(j *Job, args [][]byte) error {
		var room [8]fieldOp
		ops, err := parseFieldOps(room[:0], args[2:])
		if err != nil {
			return err
		}
		var written int64
		for _, op := range ops {
			if op.verb != getField {
				written = max(written, (op.offset+int64(op.width)+7)/8)
			}
		}
		if written > 0 && !mayWrite {
			return Refusal("ERR BITFIELD_RO only supports the GET subcommand")
		}
		if err := j.expect(register.String); err != nil {
			return err
		}
		data, ok := j.value.Data, j.afford(stepWork*len(ops))
		if ok && written > 0 {
			data, ok = j.padded(uint64(written))
		}
		if !ok {
			return nil
		}
		j.Out.Array(len(ops))
		for i := range ops {
			ops[i].run(data, &j.Out)
		}
		if written > 0 && !bytes.Equal(data, j.value.Data) {
			j.store(register.String, data)
		}
		return nil
	}
}

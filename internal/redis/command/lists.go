package command

import (
	"bytes"
	"iter"
	"slices"

	"github.com/rmwpaxos/rmwpaxos/internal/datatype/collection"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

type listCommand func(*Job, collection.List, [][]byte) error

// onList makes a command of a function that needs the value as a list.
func onList(f listCommand) func(*Job, [][]byte) error {
	return func(j *Job, args [][]byte) error {
		l, err := j.list()
		if err != nil {
			return err
		}
		return f(j, l, args)
	}
}

func (j *Job) list() (collection.List, error) {
	if err := j.expect(register.List); err != nil {
		return collection.List{}, err
	}
	return collection.ParseList(j.value.Data)
}

func elementsFrom(l collection.List, at end) iter.Seq2[int, []byte] {
	if at == back {
		return l.Backward()
	}
	return l.All()
}

func appendPushed(dst []byte, l collection.List, at end, elements ...[]byte) []byte {
	if at == back {
		return l.AppendSpliced(dst, l.Len(), l.Len(), elements...)
	}
	for _, element := range slices.Backward(elements) {
		dst = collection.AppendElement(dst, element)
	}
	return l.Append(dst)
}

func push(at end) listCommand {
	return func(j *Job, l collection.List, args [][]byte) error {
		j.store(register.List, appendPushed(j.buffer(), l, at, args[2:]...))
		j.Out.Int(int64(l.Len() + len(args) - 2))
		return nil
	}
}

func pushIfExists(at end) listCommand {
	pushAnyway := push(at)
	return func(j *Job, l collection.List, args [][]byte) error {
		if !j.exists() {
			return llen(j, l, args)
		}
		return pushAnyway(j, l, args)
	}
}

func (j *Job) keepElements(l collection.List, kept span) {
	j.storeEntries(register.List, l.Slice(kept.from, kept.to).Append(j.buffer()), l.Len()-kept.len())
}

func (j *Job) replyElements(l collection.List, s span, from end) {
	j.Out.Array(s.len())
	for _, element := range elementsFrom(l.Slice(s.from, s.to), from) {
		j.Out.Bulk(element)
	}
}

// popElements replies with an array.
func (j *Job) popElements(l collection.List, at end, count int64) {
	all := span{0, l.Len()}
	j.replyElements(l, all.take(at, count), at)
	j.keepElements(l, all.drop(at, count))
}

func pop(name string, at end) func(*Job, [][]byte) error {
	return func(j *Job, args [][]byte) error {
		if len(args) > 3 {
			return WrongArity(name)
		}
		count, err := parsePopCount(args[2:])
		if err != nil {
			return err
		}
		l, err := j.list()
		switch all, counted := (span{0, l.Len()}), len(args) == 3; {
		case err != nil:
			return err
		case l.Len() == 0 && counted:
			j.Out.nullArray()
		case l.Len() == 0:
			j.Out.Null()
		case counted:
			j.popElements(l, at, count)
		default:
			j.Out.Bulk(l.At(all.take(at, 1).from))
			j.keepElements(l, all.drop(at, 1))
		}
		return nil
	}
}

func lmpop(j *Job, args [][]byte) error {
	at, count, err := parseMultiPop(args[1:], "left", "right")
	if err != nil {
		return err
	}
	switch l, err := j.list(); {
	case err != nil:
		return err
	case l.Len() == 0:
		j.Out.nullArray()
	default:
		j.Out.Array(2)
		j.Out.Bulk(args[2])
		j.popElements(l, at, count)
	}
	return nil
}

func lmove(j *Job, args [][]byte) error {
	from, fromErr := parseEnd(args[3], "left", "right")
	to, toErr := parseEnd(args[4], "left", "right")
	if fromErr != nil || toErr != nil {
		return ErrSyntax
	}
	return j.rotate(from, to)
}

func rpopLPush(j *Job, _ [][]byte) error { return j.rotate(back, front) }

// rotate moves an element within the one list that a job has.
func (j *Job) rotate(from, to end) error {
	l, err := j.list()
	if err != nil {
		return err
	}
	if l.Len() == 0 {
		j.Out.Null()
		return nil
	}
	all := span{0, l.Len()}
	moved, rest := l.At(all.take(from, 1).from), all.drop(from, 1)
	j.Out.Bulk(moved)
	j.store(register.List, appendPushed(j.buffer(), l.Slice(rest.from, rest.to), to, moved))
	return nil
}

func llen(j *Job, l collection.List, _ [][]byte) error {
	j.Out.Int(int64(l.Len()))
	return nil
}

// parsePosition reads an index. One that is outside the list is not found.
func parsePosition(l collection.List, arg []byte) (position int, found bool, err error) {
	index, ok := ParseInt(arg)
	if !ok {
		return 0, false, errNotInt
	}
	if index < 0 {
		index += int64(l.Len())
	}
	return int(index), 0 <= index && index < int64(l.Len()), nil
}

func lindex(j *Job, l collection.List, args [][]byte) error {
	switch position, found, err := parsePosition(l, args[2]); {
	case err != nil && j.exists():
		return err
	case found:
		j.Out.Bulk(l.At(position))
	default:
		j.Out.Null()
	}
	return nil
}

func lset(j *Job, l collection.List, args [][]byte) error {
	position, found, err := parsePosition(l, args[2])
	switch {
	case !j.exists():
		return errNoSuchKey
	case err != nil:
		return err
	case !found:
		return Refusal("ERR index out of range")
	}
	j.store(register.List, l.AppendSpliced(j.buffer(), position, position+1, args[3]))
	j.Out.OK()
	return nil
}

// listRange reads the arguments of LRANGE or LTRIM.
func (j *Job) listRange(args [][]byte) (collection.List, span, error) {
	x, err := parseIndexes(args[2], args[3])
	if err != nil {
		return collection.List{}, span{}, err
	}
	l, err := j.list()
	return l, x.within(l.Len(), front), err
}

func lrange(j *Job, args [][]byte) error {
	l, s, err := j.listRange(args)
	if err == nil {
		j.replyElements(l, s, front)
	}
	return err
}

func ltrim(j *Job, args [][]byte) error {
	l, s, err := j.listRange(args)
	if err == nil {
		j.keepElements(l, s)
		j.Out.OK()
	}
	return err
}

func linsert(j *Job, args [][]byte) error {
	side, err := parseEnd(args[2], "before", "after")
	if err != nil {
		return err
	}
	l, err := j.list()
	if err != nil {
		return err
	}
	if !j.exists() {
		return llen(j, l, args)
	}
	for at, element := range l.All() {
		if bytes.Equal(element, args[3]) {
			if side == back {
				at++
			}
			j.store(register.List, l.AppendSpliced(j.buffer(), at, at, args[4]))
			j.Out.Int(int64(l.Len() + 1))
			return nil
		}
	}
	j.Out.Int(-1)
	return nil
}

func lrem(j *Job, args [][]byte) error {
	count, ok := ParseInt(args[2])
	if !ok {
		return errNotInt
	}
	l, err := j.list()
	if err != nil {
		return err
	}
	removed := span{0, l.Count(args[3])}
	// The lowest integer has no opposite, and means all too.
	if limit := max(count, -count); limit > 0 {
		removed = removed.take(end(count < 0), limit)
	}
	j.storeEntries(register.List, l.AppendWithout(j.buffer(), args[3], removed.from, removed.to), removed.len())
	j.Out.Int(int64(removed.len()))
	return nil
}

package command

import (
	"bytes"
	"cmp"

	"github.com/rmwpaxos/rmwpaxos/internal/datatype/collection"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// measure is what the bounds of a range in a sorted set refer to.
type measure uint8

const (
	byRank measure = iota
	byScore
	byLex
)

// bound is one end of a range by score or by name.
type bound struct {
	collection.Scored
	exclusive bool
	// beyond is -1 for the bound below all names, and 1 for that above.
	beyond int
}

// parseScoreBound is as lenient as Redis: spaces may lead, and nothing at all is zero.
func parseScoreBound(arg []byte) (b bound, ok bool) {
	arg, _, _ = bytes.Cut(arg, []byte{0})
	if arg, b.exclusive = bytes.CutPrefix(arg, []byte("(")); len(arg) == 0 {
		return b, true
	}
	b.Score, _, ok = readDouble(bytes.TrimLeft(arg, " \t\n\v\f\r"))
	return b, ok
}

func parseLexBound(arg []byte) (b bound, ok bool) {
	switch {
	case string(arg) == "-":
		b.beyond = -1
	case string(arg) == "+":
		b.beyond = 1
	case len(arg) > 0 && (arg[0] == '(' || arg[0] == '['):
		b.Member, b.exclusive = arg[1:], arg[0] == '('
	default:
		return b, false
	}
	return b, true
}

// excludes reports whether s is outside the bound on the given side, which is -1 or 1.
func (b bound) excludes(s collection.Scored, by measure, side int) bool {
	order := cmp.Compare(s.Score, b.Score)
	if by == byLex {
		order = cmp.Or(-b.beyond, bytes.Compare(s.Member, b.Member))
	}
	return order == side || order == 0 && b.exclusive
}

// interval is a range in a sorted set.
type interval struct {
	by        measure
	ranks     indexes
	low, high bound
}

func parseInterval(by measure, low, high []byte) (r interval, err error) {
	parse, refusal := parseScoreBound, Refusal("ERR min or max is not a float")
	switch r.by = by; by {
	case byRank:
		r.ranks, err = parseIndexes(low, high)
		return r, err
	case byLex:
		parse, refusal = parseLexBound, "ERR min or max not valid string range item"
	}
	var lowOK, highOK bool
	r.low, lowOK = parse(low)
	if r.high, highOK = parse(high); !lowOK || !highOK {
		return r, refusal
	}
	return r, nil
}

// within is the positions in the range. Only ranks depend on the end that they count from.
func (r interval) within(z collection.SortedSet, from end) (s span) {
	if r.by == byRank {
		return r.ranks.within(z.Len(), from)
	}
	for at, member := range z.All() {
		if s.len() == 0 && r.low.excludes(member, r.by, -1) {
			s.from = at + 1
		} else if r.high.excludes(member, r.by, 1) {
			break
		}
		s.to = at + 1
	}
	return s
}

// onRange makes a command of a function that needs the positions between two bounds.
func onRange(by measure, f func(*Job, collection.SortedSet, span)) func(*Job, [][]byte) error {
	return func(j *Job, args [][]byte) error {
		r, err := parseInterval(by, args[2], args[3])
		if err != nil {
			return err
		}
		z, err := j.sortedSet()
		if err == nil {
			f(j, z, r.within(z, front))
		}
		return err
	}
}

func zcount(j *Job, _ collection.SortedSet, s span) { j.Out.Int(int64(s.len())) }

func zremRange(j *Job, z collection.SortedSet, s span) {
	j.removeScored(z, s)
	j.Out.Int(int64(s.len()))
}

func (j *Job) removeScored(z collection.SortedSet, s span) {
	j.storeEntries(register.SortedSet, z.AppendOutside(j.buffer(), s.from, s.to), s.len())
}

// rangeQuery is what ZRANGE and its kin ask for.
type rangeQuery struct {
	by   measure
	from end
	// open lets options choose those two, and storing rules out WITHSCORES.
	open, storing bool

	withScores    bool
	offset, limit int64
}

func (q *rangeQuery) parseOptions(args [][]byte) error {
	for q.limit = -1; len(args) > 0; args = args[1:] {
		switch word := args[0]; {
		case Is(word, "withscores") && !q.storing:
			q.withScores = true
		case Is(word, "limit") && len(args) > 2:
			x, err := parseIndexes(args[1], args[2])
			if err != nil {
				return err
			}
			q.offset, q.limit, args = x.start, x.stop, args[2:]
		case Is(word, "rev") && q.open && q.from == front:
			q.from = back
		case Is(word, "byscore") && q.open && q.by == byRank:
			q.by = byScore
		case Is(word, "bylex") && q.open && q.by == byRank:
			q.by = byLex
		default:
			return ErrSyntax
		}
	}
	switch {
	case q.limit != -1 && q.by == byRank:
		return ErrSyntax + ", LIMIT is only supported in combination with either BYSCORE or BYLEX"
	case q.withScores && q.by == byLex:
		return ErrSyntax + ", WITHSCORES not supported in combination with BYLEX"
	}
	return nil
}

// run takes the two bounds and the options.
func (q *rangeQuery) run(j *Job, args [][]byte) (z collection.SortedSet, s span, err error) {
	if err = q.parseOptions(args[2:]); err != nil {
		return z, s, err
	}
	low, high := args[0], args[1]
	if q.from == back && q.by != byRank {
		low, high = high, low
	}
	r, err := parseInterval(q.by, low, high)
	if err != nil {
		return z, s, err
	}
	z, err = j.sortedSet()
	switch s = r.within(z, q.from); {
	case q.by == byRank:
	case q.offset < 0:
		s = span{}
	case q.limit < 0:
		s = s.drop(q.from, q.offset)
	default:
		s = s.drop(q.from, q.offset).take(q.from, q.limit)
	}
	return z, s, err
}

func zrange(preset rangeQuery) func(*Job, [][]byte) error {
	return func(j *Job, args [][]byte) error {
		q := preset
		z, s, err := q.run(j, args[2:])
		if err == nil {
			j.Out.members(s.len(), scoredFrom(z, s, q.from), q.withScores)
		}
		return err
	}
}

func zrangeStore(j *Job, args [][]byte) error {
	q := rangeQuery{open: true, storing: true}
	z, s, err := q.run(j, args[3:])
	if err == nil {
		j.overwrite(register.SortedSet, z.Slice(s.from, s.to).Append(j.buffer()))
		j.Out.Int(int64(s.len()))
	}
	return err
}

// overwrite stores a result that was built on buffer as a new value, without a deadline. An empty one deletes.
func (j *Job) overwrite(kind register.Kind, data []byte) {
	j.persist()
	j.storeEntries(kind, data, 1)
}

func zpop(at end) func(*Job, [][]byte) error {
	return func(j *Job, args [][]byte) error {
		if len(args) > 3 {
			return ErrSyntax
		}
		count, err := parsePopCount(args[2:])
		if err != nil {
			return err
		}
		z, err := j.sortedSet()
		if err != nil {
			return err
		}
		popped := span{0, z.Len()}.take(at, count)
		if len(args) == 3 {
			j.Out.members(popped.len(), scoredFrom(z, popped, at), true)
		} else {
			j.Out.Array(2 * popped.len())
			for _, s := range scoredFrom(z, popped, at) {
				j.Out.scored(s)
			}
		}
		j.removeScored(z, popped)
		return nil
	}
}

func zmpop(j *Job, args [][]byte) error {
	at, count, err := parseMultiPop(args[1:], "min", "max")
	if err != nil {
		return err
	}
	z, err := j.sortedSet()
	if err != nil {
		return err
	}
	if z.Len() == 0 {
		j.Out.nullArray()
		return nil
	}
	popped := span{0, z.Len()}.take(at, count)
	j.Out.Array(2)
	j.Out.Bulk(args[2])
	j.Out.Array(popped.len())
	for _, s := range scoredFrom(z, popped, at) {
		j.Out.Array(2)
		j.Out.scored(s)
	}
	j.removeScored(z, popped)
	return nil
}

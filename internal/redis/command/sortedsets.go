package command

import (
	"iter"
	"math"
	"slices"

	"github.com/rmwpaxos/rmwpaxos/internal/datatype/collection"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

type sortedSetCommand func(*Job, collection.SortedSet, [][]byte) error

// onSortedSet makes a command of a function that needs the value as a sorted set.
func onSortedSet(f sortedSetCommand) func(*Job, [][]byte) error {
	return func(j *Job, args [][]byte) error {
		z, err := j.sortedSet()
		if err != nil {
			return err
		}
		return f(j, z, args)
	}
}

func (j *Job) sortedSet() (collection.SortedSet, error) {
	if err := j.expect(register.SortedSet); err != nil {
		return collection.SortedSet{}, err
	}
	return collection.ParseSortedSet(j.value.Data)
}

func scoredFrom(z collection.SortedSet, s span, at end) iter.Seq2[int, collection.Scored] {
	if z = z.Slice(s.from, s.to); at == back {
		return slices.Backward(z.Members())
	}
	return z.All()
}

func (w *Writer) scored(s collection.Scored) {
	w.Bulk(s.Member)
	w.score(s.Score)
}

// members writes an array of count members.
func (w *Writer) members(count int, members iter.Seq2[int, collection.Scored], withScores bool) {
	if !withScores {
		w.Array(count)
		for _, s := range members {
			w.Bulk(s.Member)
		}
		return
	}
	w.pairs(count)
	for _, s := range members {
		w.pair()
		w.scored(s)
	}
}

type addOptions struct{ nx, xx, gt, lt, ch, incr bool }

// take reports whether word is an option.
func (o *addOptions) take(word []byte) bool {
	switch {
	case Is(word, "nx"):
		o.nx = true
	case Is(word, "xx"):
		o.xx = true
	case Is(word, "gt"):
		o.gt = true
	case Is(word, "lt"):
		o.lt = true
	case Is(word, "ch"):
		o.ch = true
	case Is(word, "incr"):
		o.incr = true
	default:
		return false
	}
	return true
}

// parse takes the options, and returns the scores and members that follow.
func (o *addOptions) parse(args [][]byte) (pairs [][]byte, err error) {
	for len(args) > 0 && o.take(args[0]) {
		args = args[1:]
	}
	switch {
	case len(args) == 0 || len(args)%2 != 0:
		err = ErrSyntax
	case o.nx && o.xx:
		err = Refusal("ERR XX and NX options at the same time are not compatible")
	case o.nx && (o.gt || o.lt) || o.gt && o.lt:
		err = Refusal("ERR GT, LT, and/or NX options at the same time are not compatible")
	case o.incr && len(args) > 2:
		err = Refusal("ERR INCR option supports a single increment-element pair")
	}
	return args, err
}

// addition is a ZADD under way.
type addition struct {
	addOptions
	added, changed int
	// last is the last score that the options let through, or NaN.
	last float64
	err  error
}

func (a *addition) rescore(old, score float64) float64 {
	found := !math.IsNaN(old)
	if found && a.nx || !found && a.xx {
		return old
	}
	if found && a.incr {
		score += old
	}
	switch {
	case math.IsNaN(score):
		a.err = Refusal("ERR resulting score is not a number (NaN)")
	case !found:
		a.added++
	case a.gt && score <= old, a.lt && score >= old:
		return old
	case score != old:
		a.changed++
	}
	a.last = score
	return score
}

func zadd(preset addOptions) func(*Job, [][]byte) error {
	return func(j *Job, args [][]byte) error {
		a := addition{addOptions: preset, last: math.NaN()}
		pairs, err := a.parse(args[2:])
		if err != nil {
			return err
		}
		scores, members := make([]float64, 0, 16), make([][]byte, 0, 16)
		for ; len(pairs) > 0; pairs = pairs[2:] {
			score, ok := parseScore(pairs[0])
			if !ok {
				return errNotFloat
			}
			scores, members = append(scores, score), append(members, pairs[1])
		}
		z, err := j.sortedSet()
		if err != nil {
			return err
		}
		data := z.AppendRescored(j.buffer(), members, func(at int, old float64) float64 { return a.rescore(old, scores[at]) })
		if a.err != nil {
			return a.err
		}
		switch j.storeEntries(register.SortedSet, data, a.added+a.changed); {
		case a.incr:
			j.Out.scoreOrNull(a.last)
		case a.ch:
			j.Out.Int(int64(a.added + a.changed))
		default:
			j.Out.Int(int64(a.added))
		}
		return nil
	}
}

func zrem(j *Job, z collection.SortedSet, args [][]byte) error {
	removed := 0
	data := z.AppendRescored(j.buffer(), args[2:], func(_ int, old float64) float64 {
		if !math.IsNaN(old) {
			removed++
		}
		return math.NaN()
	})
	j.storeEntries(register.SortedSet, data, removed)
	j.Out.Int(int64(removed))
	return nil
}

func zcard(j *Job, z collection.SortedSet, _ [][]byte) error {
	j.Out.Int(int64(z.Len()))
	return nil
}

func zscore(j *Job, z collection.SortedSet, args [][]byte) error {
	_, score := z.Find(args[2])
	j.Out.scoreOrNull(score)
	return nil
}

func zmscore(j *Job, z collection.SortedSet, args [][]byte) error {
	var room [16]float64
	j.Out.Array(len(args) - 2)
	for _, score := range z.ScoreEach(room[:0], args[2:]...) {
		j.Out.scoreOrNull(score)
	}
	return nil
}

func zrank(from end) sortedSetCommand {
	return func(j *Job, z collection.SortedSet, args [][]byte) error {
		switch position, _ := z.Find(args[2]); {
		case position < 0:
			j.Out.Null()
		case from == back:
			j.Out.Int(int64(z.Len() - 1 - position))
		default:
			j.Out.Int(int64(position))
		}
		return nil
	}
}

func zrandMember(j *Job, args [][]byte) error {
	count, withScores, err := parsePairSample(args[2:], "withscores")
	if err != nil {
		return err
	}
	z, err := j.sortedSet()
	if err != nil {
		return err
	}
	all := z.Members()
	j.replySample(len(all), count, len(args) > 2, withScores, func(i int) {
		if j.Out.Bulk(all[i].Member); withScores {
			j.Out.score(all[i].Score)
		}
	})
	return nil
}

func zscan(j *Job, args [][]byte) error {
	options, err := j.beginScan("zscan", register.SortedSet, args)
	if err != nil || j.Err != nil {
		return err
	}
	z, err := j.sortedSet()
	if err != nil {
		return err
	}
	var found [][]byte
	for _, s := range z.All() {
		if options.Pattern.Match(s.Member) {
			found = append(found, s.Member, appendScore(nil, s.Score))
		}
	}
	j.endScan(found)
	return nil
}

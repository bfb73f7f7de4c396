package command

import (
	"math"
	"slices"

	"github.com/rmwpaxos/rmwpaxos/internal/datatype/collection"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// A job has one key, so these commands combine a set with itself. That is how all its scores are scaled.

type operator uint8

const (
	union operator = iota
	intersection
	difference
)

type combination struct {
	operator operator
	// weights has one for each time that the key is named.
	weights    []float64
	aggregate  func(a, b float64) float64
	withScores bool
}

func sumScores(a, b float64) float64 { return zeroIfNaN(a + b) }

// lowerScore and higherScore keep a if b is NaN.
func lowerScore(a, b float64) float64 {
	if b < a {
		return b
	}
	return a
}

func higherScore(a, b float64) float64 { return -lowerScore(-a, -b) }

func zeroIfNaN(f float64) float64 {
	if math.IsNaN(f) {
		return 0
	}
	return f
}

// operand reads the number of keys and the value, which may be a plain set. It returns the options that follow the keys.
func (j *Job) operand(name string, args [][]byte) (members []collection.Scored, keys int, options [][]byte, err error) {
	count, ok := ParseInt(args[0])
	switch {
	case !ok:
		return nil, 0, nil, errNotInt
	case count < 1:
		return nil, 0, nil, Refusal("ERR at least 1 input key is needed for '" + name + "' command")
	case count >= int64(len(args)):
		return nil, 0, nil, ErrSyntax
	case j.value.Kind != register.Set:
		z, err := j.sortedSet()
		return z.Members(), int(count), args[1+count:], err
	}
	s, err := j.set()
	for _, member := range s.All() {
		members = append(members, collection.Scored{Member: member, Score: 1})
	}
	return members, int(count), args[1+count:], err
}

func (c *combination) parse(args [][]byte, storing bool) error {
	for ; len(args) > 0; args = args[1:] {
		switch weighs := c.operator != difference; {
		case weighs && Is(args[0], "weights") && len(args) > len(c.weights):
			for i := range c.weights {
				var ok bool
				if c.weights[i], ok = parseScore(args[1+i]); !ok {
					return Refusal("ERR weight value is not a float")
				}
			}
			args = args[len(c.weights):]
		case weighs && Is(args[0], "aggregate") && len(args) > 1:
			switch args = args[1:]; {
			case Is(args[0], "sum"):
				c.aggregate = sumScores
			case Is(args[0], "min"):
				c.aggregate = lowerScore
			case Is(args[0], "max"):
				c.aggregate = higherScore
			default:
				return ErrSyntax
			}
		case !storing && Is(args[0], "withscores"):
			c.withScores = true
		default:
			return ErrSyntax
		}
	}
	return nil
}

func (c *combination) weigh(score float64) float64 {
	// The conversions keep a processor from fusing a product with the sum, which would round otherwise.
	result := zeroIfNaN(float64(c.weights[0] * score))
	for _, weight := range c.weights[1:] {
		weighed := float64(weight * score)
		if c.operator == union {
			weighed = zeroIfNaN(weighed)
		}
		result = c.aggregate(result, weighed)
	}
	return result
}

// combine takes the arguments from the number of keys on, and returns the members in order.
func (j *Job) combine(name string, op operator, args [][]byte, storing bool) (members []collection.Scored, withScores bool, err error) {
	members, keys, options, err := j.operand(name, args)
	if err != nil {
		return nil, false, err
	}
	c := combination{operator: op, weights: slices.Repeat([]float64{1}, keys), aggregate: sumScores}
	if err := c.parse(options, storing); err != nil || op == difference && keys > 1 {
		return nil, c.withScores, err
	}
	for i := range members {
		if !j.afford(keys) {
			return nil, false, j.Err
		}
		members[i].Score = c.weigh(members[i].Score)
	}
	slices.SortFunc(members, collection.Scored.Compare)
	return members, c.withScores, nil
}

func zcombine(name string, op operator) func(*Job, [][]byte) error {
	return func(j *Job, args [][]byte) error {
		members, withScores, err := j.combine(name, op, args[1:], false)
		if err == nil {
			j.Out.members(len(members), slices.All(members), withScores)
		}
		return err
	}
}

func zcombineStore(name string, op operator) func(*Job, [][]byte) error {
	return func(j *Job, args [][]byte) error {
		members, _, err := j.combine(name, op, args[2:], true)
		if err != nil {
			return err
		}
		data := j.buffer()
		for _, s := range members {
			data = s.Append(data)
		}
		j.overwrite(register.SortedSet, data)
		j.Out.Int(int64(len(members)))
		return nil
	}
}

func zinterCard(j *Job, args [][]byte) error {
	members, _, options, err := j.operand("zintercard", args[1:])
	var limit int64
	for ; err == nil && len(options) > 0; options = options[2:] {
		if len(options) < 2 || !Is(options[0], "limit") {
			return ErrSyntax
		}
		limit, err = parseAtLeast(options[1], 0, "ERR LIMIT can't be negative")
	}
	if err != nil {
		return err
	}
	if limit == 0 {
		limit = math.MaxInt64
	}
	j.Out.Int(min(int64(len(members)), limit))
	return nil
}

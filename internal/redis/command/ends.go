package command

import "bytes"

// This file has what lists and sorted sets share: two ends, positions that count from either, and pops.

// end is where a command starts. A sorted set has its lowest score at the front.
type end bool

const (
	front end = false
	back  end = true
)

// parseEnd reads one of the two lower-case words for the ends.
func parseEnd(arg []byte, frontWord, backWord string) (end, error) {
	if !Is(arg, frontWord) && !Is(arg, backWord) {
		return front, ErrSyntax
	}
	return end(Is(arg, backWord)), nil
}

// span is the positions [from, to).
type span struct{ from, to int }

func (s span) len() int { return s.to - s.from }

// take is the count positions of s at one end, or all if it has fewer.
func (s span) take(at end, count int64) span {
	n := int(min(count, int64(s.len())))
	if at == front {
		return span{s.from, s.from + n}
	}
	return span{s.to - n, s.to}
}

// drop is what take leaves.
func (s span) drop(at end, count int64) span {
	return s.take(!at, max(int64(s.len())-count, 0))
}

// indexes are a first and a last position. Negative ones count from the far end.
type indexes struct{ start, stop int64 }

func parseIndexes(start, stop []byte) (x indexes, err error) {
	var startOK, stopOK bool
	x.start, startOK = ParseInt(start)
	if x.stop, stopOK = ParseInt(stop); !startOK || !stopOK {
		return x, errNotInt
	}
	return x, nil
}

// within is the positions that x names among size, counted from one end.
func (x indexes) within(size int, from end) span {
	if x.start < 0 {
		x.start = max(x.start+int64(size), 0)
	}
	if x.stop < 0 {
		x.stop += int64(size)
	}
	if x.stop = min(x.stop, int64(size)-1); x.start > x.stop {
		return span{}
	}
	return span{0, size}.drop(from, x.start).take(from, x.stop-x.start+1)
}

// parseAtLeast refuses anything but an integer from least on.
func parseAtLeast(arg []byte, least int64, refusal Refusal) (int64, error) {
	n, ok := ParseInt(arg)
	if !ok || n < least {
		return 0, refusal
	}
	return n, nil
}

// parsePopCount reads the first argument, if there is one.
func parsePopCount(args [][]byte) (int64, error) {
	if len(args) == 0 {
		return 1, nil
	}
	return parseAtLeast(args[0], 0, "ERR value is out of range, must be positive")
}

// parseMultiPop reads the arguments of LMPOP or ZMPOP, from the number of keys on.
func parseMultiPop(args [][]byte, frontWord, backWord string) (at end, count int64, err error) {
	keys, err := parseAtLeast(args[0], 1, "ERR numkeys should be greater than 0")
	if err != nil {
		return at, 0, err
	}
	if keys >= int64(len(args)-1) {
		return at, 0, ErrSyntax
	}
	args, count = args[1+keys:], 1
	at, err = parseEnd(args[0], frontWord, backWord)
	if args = args[1:]; err == nil && len(args) >= 2 && Is(args[0], "count") {
		count, err = parseAtLeast(args[1], 1, "ERR count should be greater than 0")
		args = args[2:]
	}
	if err == nil && len(args) > 0 {
		err = ErrSyntax
	}
	return at, count, err
}

// replayCall is replay for a call's reply. Some pops have a form in RESP2 that their RESP3 does not tell.
func (w *Writer) replayCall(spec *Spec, args [][]byte, recorded []byte) bool {
	switch spec.Name {
	case "lpop", "rpop", "lmpop", "zmpop":
		if len(args) > 2 && string(recorded) == "_\r\n" {
			w.nullArray()
			return true
		}
	case "zpopmin", "zpopmax":
		if len(args) > 2 && bytes.HasPrefix(recorded, []byte("*")) {
			return w.replayPairs(recorded)
		}
	}
	return w.replay(recorded)
}

// replayPairs takes an array of pairs, each of a string and a double.
func (w *Writer) replayPairs(recorded []byte) bool {
	crlf := []byte("\r\n")
	line, rest, _ := bytes.Cut(recorded, crlf)
	count, ok := ParseInt(line[1:])
	w.pairs(int(count))
	for ; ok && count > 0; count-- {
		if rest, ok = bytes.CutPrefix(rest, []byte("*2\r\n$")); !ok {
			return false
		}
		line, rest, _ = bytes.Cut(rest, crlf)
		size, _ := ParseInt(line)
		if size < 0 || size > int64(len(rest)-len("\r\n,")) {
			return false
		}
		w.pair()
		w.Bulk(rest[:size])
		line, rest, ok = bytes.Cut(rest[int(size)+len("\r\n,"):], crlf)
		w.double(string(line))
	}
	return ok && len(rest) == 0
}

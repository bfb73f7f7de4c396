package command

import "bytes"

const errRankZero Refusal = "ERR RANK can't be zero: use 1 to start from the first match, 2 from the second ... or use negative to start from the end of the list"

// search is what LPOS is asked for. A count or a depth of zero is no limit.
type search struct {
	rank, count, depth int64
	counted            bool
}

func parseSearch(args [][]byte) (s search, err error) {
	s.rank, s.count = 1, 1
	for ; len(args) > 0 && err == nil; args = args[2:] {
		switch {
		case len(args) < 2:
			return s, ErrSyntax
		case Is(args[0], "rank"):
			if s.rank, err = parseSampleCount(args[1:]); err == nil && s.rank == 0 {
				err = errRankZero
			}
		case Is(args[0], "count"):
			s.count, err = parseAtLeast(args[1], 0, "ERR COUNT can't be negative")
			s.counted = true
		case Is(args[0], "maxlen"):
			s.depth, err = parseAtLeast(args[1], 0, "ERR MAXLEN can't be negative")
		default:
			err = ErrSyntax
		}
	}
	return s, err
}

func lpos(j *Job, args [][]byte) error {
	s, err := parseSearch(args[3:])
	if err != nil {
		return err
	}
	l, err := j.list()
	if err != nil {
		return err
	}
	from, searched := end(s.rank < 0), span{0, l.Len()}
	if s.depth > 0 {
		searched = searched.take(from, s.depth)
	}
	var found []int
	toSkip := max(s.rank, -s.rank) - 1
	for at, element := range elementsFrom(l.Slice(searched.from, searched.to), from) {
		if !bytes.Equal(element, args[2]) {
			continue
		}
		if toSkip > 0 {
			toSkip--
		} else if found = append(found, searched.from+at); int64(len(found)) == s.count {
			break
		}
	}
	if s.counted {
		j.Out.Array(len(found))
	} else if len(found) == 0 {
		j.Out.Null()
	}
	for _, at := range found {
		j.Out.Int(int64(at))
	}
	return nil
}

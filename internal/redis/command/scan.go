package command

import (
	"fmt"
	"strconv"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// maxPattern bounds a glob pattern, because matching can take its length times the text's.
const maxPattern = 256

// Pattern is a glob of Redis: *, ?, [a-z], [^a] and backslash.
type Pattern []byte

// ParsePattern refuses a pattern that is too long.
func ParsePattern(arg []byte) (Pattern, error) {
	if len(arg) > maxPattern {
		return nil, Refusal(fmt.Sprintf("ERR pattern too large: the limit is %d bytes", maxPattern))
	}
	return arg, nil
}

// Match reports whether all of text fits the pattern.
func (p Pattern) Match(text []byte) bool {
	if len(text) == 0 {
		return len(p) == 0 || string(p) == "*"
	}
	// Only the last star ever needs to take more.
	var afterStar Pattern
	starEnd := -1
	for i := 0; i < len(text); {
		if len(p) > 0 && p[0] == '*' {
			p = p[1:]
			afterStar, starEnd = p, i
		} else if rest, ok := p.matchByte(text[i]); ok {
			p, i = rest, i+1
		} else if starEnd >= 0 {
			starEnd++
			p, i = afterStar, starEnd
		} else {
			return false
		}
	}
	for len(p) > 0 && p[0] == '*' {
		p = p[1:]
	}
	return len(p) == 0
}

func (p Pattern) matchByte(c byte) (rest Pattern, ok bool) {
	switch {
	case len(p) == 0:
		return nil, false
	case p[0] == '[':
		return p[1:].matchClass(c)
	case p[0] == '\\' && len(p) > 1:
		return p[2:], p[1] == c
	}
	return p[1:], p[0] == '?' || p[0] == c
}

func (p Pattern) matchClass(c byte) (rest Pattern, ok bool) {
	negated := len(p) > 0 && p[0] == '^'
	if negated {
		p = p[1:]
	}
	for len(p) > 0 && p[0] != ']' {
		switch {
		case p[0] == '\\' && len(p) > 1:
			ok, p = ok || p[1] == c, p[2:]
		case len(p) > 2 && p[1] == '-':
			ok, p = ok || min(p[0], p[2]) <= c && c <= max(p[0], p[2]), p[3:]
		default:
			ok, p = ok || p[0] == c, p[1:]
		}
	}
	return p[min(len(p), 1):], ok != negated
}

// ScanOptions are those of SCAN, SSCAN, HSCAN and ZSCAN.
type ScanOptions struct {
	Pattern Pattern
	Count   int64
	// Type is nil for any.
	Type     []byte
	noValues bool
}

// ParseCursor reads the cursor of a scan.
func ParseCursor(arg []byte) (uint64, error) {
	text := string(arg)
	if text == "" {
		return 0, nil
	}
	negative := text[0] == '-'
	if negative || text[0] == '+' {
		text = text[1:]
	}
	cursor, err := strconv.ParseUint(text, 10, 64)
	if err != nil {
		return 0, Refusal("ERR invalid cursor")
	}
	if negative {
		cursor = -cursor
	}
	return cursor, nil
}

// ParseScan reads the arguments after the cursor of the named command.
func ParseScan(name string, args [][]byte) (o ScanOptions, err error) {
	o.Pattern, o.Count = Pattern("*"), 10
	for len(args) > 0 && err == nil {
		if name == "hscan" && Is(args[0], "novalues") {
			o.noValues, args = true, args[1:]
			continue
		}
		if len(args) < 2 {
			return o, ErrSyntax
		}
		switch option, value := args[0], args[1]; {
		case Is(option, "match"):
			o.Pattern, err = ParsePattern(value)
		case Is(option, "count"):
			var ok bool
			if o.Count, ok = ParseInt(value); !ok {
				err = errNotInt
			} else if o.Count < 1 {
				err = ErrSyntax
			}
		case name == "scan" && Is(option, "type"):
			o.Type = value
		default:
			err = ErrSyntax
		}
		args = args[2:]
	}
	return o, err
}

// beginScan checks SSCAN, HSCAN or ZSCAN in Redis's order, which never gets to the options of an absent key.
func (j *Job) beginScan(name string, kind register.Kind, args [][]byte) (o ScanOptions, err error) {
	if _, err = ParseCursor(args[2]); err != nil || !j.exists() {
		return o, err
	}
	if err = j.expect(kind); err != nil {
		return o, err
	}
	if o, err = ParseScan(name, args[3:]); err == nil {
		j.afford(len(o.Pattern) * len(j.value.Data))
	}
	return o, err
}

// endScan returns all in one step, as Redis does for a small value.
func (j *Job) endScan(found [][]byte) {
	j.Out.Array(2)
	j.Out.Text("0")
	j.Out.Array(len(found))
	for _, item := range found {
		j.Out.Bulk(item)
	}
}

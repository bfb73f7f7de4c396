package script

import (
	"strings"

	lua "github.com/yuin/gopher-lua"
)

const (
	maxCaptures     = 32
	maxPatternDepth = 200
	noMatch         = -1
	// A capture's end is one of these until it is closed, or if it is "()".
	stillOpen, positionOnly = -1, -2
)

// matcher matches Lua 5.1 patterns by backtracking, and pays for every step.
// gopher-lua's own cannot be interrupted.
type matcher struct {
	in               *interpreter
	subject, pattern string
	anchored         bool
	captures         []capture
}

type capture struct{ start, end int }

func (in *interpreter) newMatcher(subject, pattern string) *matcher {
	pattern, anchored := strings.CutPrefix(pattern, "^")
	return &matcher{in: in, subject: subject, pattern: pattern, anchored: anchored}
}

// search finds the first match at or after from. Without one, end is noMatch.
func (m *matcher) search(from int) (start, end int) {
	for start = from; start <= len(m.subject); start++ {
		m.captures = m.captures[:0]
		if end = m.match(start, m.pattern, 0); end != noMatch || m.anchored {
			return start, end
		}
	}
	return 0, noMatch
}

// match returns where a match of pattern that begins at the offset ends.
func (m *matcher) match(at int, pattern string, depth int) int {
	if depth > maxPatternDepth {
		m.in.fail("pattern too complex")
	}
	for m.in.work(4); at != noMatch && pattern != ""; m.in.work(4) {
		switch escape := escapeAt(pattern); {
		case strings.HasPrefix(pattern, "()"):
			return m.open(capture{at, positionOnly}, pattern[2:], depth)
		case pattern[0] == '(':
			return m.open(capture{at, stillOpen}, pattern[1:], depth)
		case pattern[0] == ')':
			return m.close(at, pattern[1:], depth)
		case pattern == "$" && at == len(m.subject):
			return at
		case pattern == "$":
			return noMatch
		case escape == 'b':
			at, pattern = m.balanced(at, pattern[2:])
		case escape == 'f':
			at, pattern = m.frontier(at, pattern[2:])
		case isDigit(escape):
			at, pattern = m.again(at, int(escape)-'1'), pattern[2:]
		default:
			class, rest := m.cutClass(pattern)
			if rest != "" && strings.IndexByte("?*+-", rest[0]) >= 0 {
				return m.repeat(at, class, rest[0], rest[1:], depth)
			}
			if !m.accepts(class, at) {
				return noMatch
			}
			at, pattern = at+1, rest
		}
	}
	return at
}

// escapeAt returns the byte after a leading %, or zero.
func escapeAt(pattern string) byte {
	if len(pattern) > 1 && pattern[0] == '%' {
		return pattern[1]
	}
	return 0
}

func (m *matcher) repeat(at int, class string, how byte, rest string, depth int) int {
	if how == '-' {
		for ; ; at++ {
			if end := m.match(at, rest, depth+1); end != noMatch || !m.accepts(class, at) {
				return end
			}
		}
	}
	least, most := at, at
	for (how != '?' || most == at) && m.accepts(class, most) {
		most++
	}
	if how == '+' {
		least++
	}
	for ; most >= least; most-- {
		if end := m.match(most, rest, depth+1); end != noMatch {
			return end
		}
	}
	return noMatch
}

func (m *matcher) open(c capture, rest string, depth int) int {
	if len(m.captures) == maxCaptures {
		m.in.fail("too many captures")
	}
	m.captures = append(m.captures, c)
	end := m.match(c.start, rest, depth+1)
	if end == noMatch {
		m.captures = m.captures[:len(m.captures)-1]
	}
	return end
}

func (m *matcher) close(at int, rest string, depth int) int {
	for i := len(m.captures) - 1; i >= 0; i-- {
		if m.captures[i].end == stillOpen {
			m.captures[i].end = at
			end := m.match(at, rest, depth+1)
			if end == noMatch {
				m.captures[i].end = stillOpen
			}
			return end
		}
	}
	m.in.fail("invalid pattern capture")
	return noMatch
}

// again matches the text of an earlier capture: %1 to %9.
func (m *matcher) again(at, index int) int {
	if index < 0 || index >= len(m.captures) || m.captures[index].end == stillOpen {
		m.in.fail("invalid capture index")
	}
	c := m.captures[index]
	m.in.work(max(0, c.end-c.start))
	if c.end == positionOnly || !strings.HasPrefix(m.subject[at:], m.subject[c.start:c.end]) {
		return noMatch
	}
	return at + c.end - c.start
}

// balanced matches %bxy, given the pattern from x on.
func (m *matcher) balanced(at int, pattern string) (end int, rest string) {
	if len(pattern) < 2 {
		m.in.fail("unbalanced pattern")
	}
	if !strings.HasPrefix(m.subject[at:], pattern[:1]) {
		return noMatch, ""
	}
	for unclosed := 1; at+1 < len(m.subject); {
		m.in.work(1)
		switch at++; m.subject[at] {
		case pattern[1]:
			if unclosed--; unclosed == 0 {
				return at + 1, pattern[2:]
			}
		case pattern[0]:
			unclosed++
		}
	}
	return noMatch, ""
}

// frontier matches %f[set], given the pattern from the set on. Beyond the subject are zeros.
func (m *matcher) frontier(at int, pattern string) (end int, rest string) {
	if !strings.HasPrefix(pattern, "[") {
		m.in.fail("missing '[' after '%%f' in pattern")
	}
	set, rest := m.cutClass(pattern)
	var before, after byte
	if at > 0 {
		before = m.subject[at-1]
	}
	if at < len(m.subject) {
		after = m.subject[at]
	}
	if inSet(set, before) || !inSet(set, after) {
		return noMatch, ""
	}
	return at, rest
}

// cutClass splits off what matches one byte: a literal, ".", an escape or a set.
func (m *matcher) cutClass(pattern string) (class, rest string) {
	length := 1
	switch pattern[0] {
	case '%':
		if length = 2; len(pattern) < 2 {
			m.in.fail("malformed pattern (ends with '%%')")
		}
	case '[':
		if strings.HasPrefix(pattern, "[^") {
			length++
		}
		// The first member may be "]".
		for first := length; length < len(pattern) && (length == first || pattern[length] != ']'); length++ {
			if pattern[length] == '%' {
				length++
			}
		}
		if length++; length > len(pattern) {
			m.in.fail("malformed pattern (missing ']')")
		}
		m.in.work(length)
	}
	return pattern[:length], pattern[length:]
}

func (m *matcher) accepts(class string, at int) bool {
	if m.in.work(len(class)); at >= len(m.subject) {
		return false
	}
	switch b := m.subject[at]; class[0] {
	case '.':
		return true
	case '%':
		return inClass(class[1], b)
	case '[':
		return inSet(class, b)
	default:
		return b == class[0]
	}
}

func inSet(set string, b byte) bool {
	members, negated := strings.CutPrefix(set[1:len(set)-1], "^")
	for members != "" {
		length, found := 1, members[0] == b
		if len(members) > 1 && members[0] == '%' {
			length, found = 2, inClass(members[1], b)
		} else if len(members) > 2 && members[1] == '-' {
			length, found = 3, members[0] <= b && b <= members[2]
		}
		if found {
			return !negated
		}
		members = members[length:]
	}
	return negated
}

func isDigit(b byte) bool  { return b-'0' < 10 }
func isLetter(b byte) bool { return (b|0x20)-'a' < 26 }

// inClass matches an escape. An upper-case class is the complement of the lower-case one.
func inClass(class, b byte) bool {
	var found bool
	switch class | 0x20 {
	case 'a':
		found = isLetter(b)
	case 'c':
		found = b < ' ' || b == 0x7f
	case 'd':
		found = isDigit(b)
	case 'l':
		found = b-'a' < 26
	case 'p':
		found = b > ' ' && b < 0x7f && !isLetter(b) && !isDigit(b)
	case 's':
		found = strings.IndexByte(whitespace, b) >= 0
	case 'u':
		found = b-'A' < 26
	case 'w':
		found = isLetter(b) || isDigit(b)
	case 'x':
		found = isDigit(b) || (b|0x20)-'a' < 6
	case 'z':
		found = b == 0
	default:
		return class == b
	}
	return found == (class >= 'a')
}

// captured is a capture's value. A pattern without captures has the whole match as its first.
func (m *matcher) captured(index, start, end int) lua.LValue {
	if index >= max(1, len(m.captures)) {
		m.in.fail("invalid capture index")
	}
	if len(m.captures) > 0 {
		start, end = m.captures[index].start, m.captures[index].end
	}
	switch end {
	case stillOpen:
		m.in.fail("unfinished capture")
	case positionOnly:
		return lua.LNumber(start + 1)
	}
	return lua.LString(m.subject[start:end])
}

package script

import (
	"strings"

	lua "github.com/yuin/gopher-lua"
)

// startOffset reads the optional third argument of find and match.
func (c frame) startOffset(subject string) int {
	return min(max(0, position(c.integerOr(3, 1), len(subject))-1), len(subject))
}

func (c frame) giveCaptures(m *matcher, start, end int) int {
	count := max(1, len(m.captures))
	for index := range count {
		c.L.Push(m.captured(index, start, end))
	}
	return count
}

func stringFind(c frame) int {
	subject, pattern := c.text(1), c.text(2)
	from := c.startOffset(subject)
	if lua.LVAsBool(c.arg(4)) || !strings.ContainsAny(pattern, "^$*+?.([%-") {
		// strings.Index can take quadratic time, and cannot be interrupted.
		for start := from; start+len(pattern) <= len(subject); start++ {
			if c.work(1 + len(pattern)/16); strings.HasPrefix(subject[start:], pattern) {
				return c.give(lua.LNumber(start+1), lua.LNumber(start+len(pattern)))
			}
		}
		return c.give(lua.LNil)
	}
	m := c.newMatcher(subject, pattern)
	start, end := m.search(from)
	if end == noMatch {
		return c.give(lua.LNil)
	}
	count := c.give(lua.LNumber(start+1), lua.LNumber(end))
	if len(m.captures) > 0 {
		count += c.giveCaptures(m, start, end)
	}
	return count
}

func stringMatch(c frame) int {
	m := c.newMatcher(c.text(1), c.text(2))
	start, end := m.search(c.startOffset(m.subject))
	if end == noMatch {
		return c.give(lua.LNil)
	}
	return c.giveCaptures(m, start, end)
}

func stringGmatch(c frame) int {
	c.pay(3*closureCost + 16*maxCaptures)
	// Here "^" is no anchor.
	m := &matcher{in: c.interpreter, subject: c.text(1), pattern: c.text(2)}
	from := 0
	return c.give(c.function(c.name, func(c frame) int {
		start, end := m.search(from)
		if end == noMatch {
			return 0
		}
		from = max(end, start+1)
		return c.giveCaptures(m, start, end)
	}))
}

func stringGsub(c frame) int {
	m := c.newMatcher(c.text(1), c.text(2))
	if kind := c.arg(3).Type(); kind != lua.LTTable && kind != lua.LTFunction && !lua.LVCanConvToString(c.arg(3)) {
		c.badArgument(3, "string/function/table expected")
	}
	limit := c.integerOr(4, len(m.subject)+1)
	if m.anchored {
		limit = min(limit, 1)
	}
	out := textBuilder{in: c.interpreter}
	count, copied := 0, 0
	for from := 0; count < limit; count++ {
		start, end := m.search(from)
		if end == noMatch {
			break
		}
		c.work(instructionWork)
		out.add(m.subject[copied:start])
		c.replace(&out, m, start, end)
		copied, from = end, max(end, start+1)
	}
	out.add(m.subject[copied:])
	return c.give(out.result(), lua.LNumber(count))
}

// replace adds what gsub's third argument makes of one match.
func (c frame) replace(out *textBuilder, m *matcher, start, end int) {
	var replacement lua.LValue
	switch with := c.arg(3).(type) {
	case *lua.LTable:
		replacement = c.L.GetTable(with, m.captured(0, start, end))
	case *lua.LFunction:
		c.L.Push(with)
		c.L.Call(c.giveCaptures(m, start, end), 1)
		replacement = c.arg(-1)
		c.L.Pop(1)
	default:
		expand(out, c.text(3), m, start, end)
		return
	}
	text, ok := toText(replacement)
	if lua.LVIsFalse(replacement) {
		text = m.subject[start:end]
	} else if !ok {
		c.fail("invalid replacement value (a %s)", replacement.Type())
	}
	out.add(text)
}

// expand adds template, with %0 to %9 filled in.
func expand(out *textBuilder, template string, m *matcher, start, end int) {
	for {
		literal, rest, _ := strings.Cut(template, "%")
		if out.add(literal); rest == "" {
			return
		}
		switch escape := rest[0]; {
		case escape == '0':
			out.add(m.subject[start:end])
		case isDigit(escape):
			out.add(describe(m.captured(int(escape-'1'), start, end)))
		default:
			out.add(rest[:1])
		}
		template = rest[1:]
	}
}

package script

import (
	"fmt"
	"math"
	"slices"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

var stringLibrary = library{
	"byte": stringByte, "char": stringChar, "rep": stringRep, "format": stringFormat,
	"find": stringFind, "match": stringMatch, "gmatch": stringGmatch, "gsub": stringGsub,
	"len":     func(c frame) int { return c.giveNumber(float64(len(c.text(1)))) },
	"sub":     func(c frame) int { return c.give(lua.LString(substring(c.text(1), c.integer(2), c.integerOr(3, -1)))) },
	"lower":   editBytes(changeCase('A', 'a')),
	"upper":   editBytes(changeCase('a', 'A')),
	"reverse": editBytes(slices.Reverse[[]byte]),
}

// position turns an index that may count from the end into one from 1.
func position(index, length int) int {
	if index < 0 {
		return max(0, length+index+1)
	}
	return index
}

func substring(text string, from, to int) string {
	from, to = max(1, position(from, len(text))), min(len(text), position(to, len(text)))
	if from > to {
		return ""
	}
	return text[from-1 : to]
}

func editBytes(edit func([]byte)) builtin {
	return func(c frame) int {
		text := []byte(c.text(1))
		edit(text)
		return c.give(c.copyText(text))
	}
}

// changeCase maps the 26 letters that start at from. Other bytes are not text to Lua.
func changeCase(from, to byte) func([]byte) {
	return func(text []byte) {
		for i, b := range text {
			if b-from < 26 {
				text[i] = b - from + to
			}
		}
	}
}

func stringByte(c frame) int {
	from := c.integerOr(2, 1)
	part := substring(c.text(1), from, c.integerOr(3, from))
	c.makeRoom(len(part))
	for i := range len(part) {
		c.L.Push(lua.LNumber(part[i]))
	}
	return len(part)
}

func stringChar(c frame) int {
	text := make([]byte, c.count())
	for i := range text {
		code := c.integer(i + 1)
		if code < 0 || code > 255 {
			c.badArgument(i+1, "invalid value")
		}
		text[i] = byte(code)
	}
	return c.give(c.copyText(text))
}

func stringRep(c frame) int {
	text := c.text(1)
	// One past the limit is as good as any larger count, and cannot overflow.
	count := min(max(0, c.integer(2)), c.limits.text+1)
	c.payText(len(text) * count)
	return c.give(lua.LString(strings.Repeat(text, count)))
}

func stringFormat(c frame) int {
	out := textBuilder{in: c.interpreter}
	for rest, n := c.text(1), 1; ; {
		literal, after, found := strings.Cut(rest, "%")
		if out.add(literal); !found {
			return c.give(out.result())
		}
		if rest, found = strings.CutPrefix(after, "%"); found {
			out.add("%")
			continue
		}
		var d directive
		d, rest = c.cutDirective(after)
		n++
		c.work(workPerReading)
		out.add(c.formatArgument(n, d))
	}
}

// directive is %[flags][width][.precision]verb. A precision below zero is none.
type directive struct {
	flags            string
	width, precision int
	verb             byte
}

func (c frame) cutDirective(format string) (d directive, rest string) {
	rest = strings.TrimLeft(format, "-+ #0")
	if d.flags = format[:len(format)-len(rest)]; len(d.flags) > 5 {
		c.fail("invalid format (repeated flags)")
	}
	number := func() (value int) {
		for digits := 0; rest != "" && isDigit(rest[0]); digits++ {
			if digits == 2 {
				c.fail("invalid format (width or precision too long)")
			}
			value, rest = 10*value+int(rest[0]-'0'), rest[1:]
		}
		return value
	}
	d.width, d.precision = number(), -1
	if strings.HasPrefix(rest, ".") {
		rest = rest[1:]
		d.precision = number()
	}
	if rest == "" {
		c.fail("invalid option '%%' to 'format'")
	}
	d.verb = rest[0]
	return d, rest[1:]
}

// goFormat is the directive for package fmt, which agrees with C on finite numbers.
func (d directive) goFormat(verb byte) string {
	format := "%" + d.flags
	if d.width > 0 {
		format += fmt.Sprint(d.width)
	}
	if d.precision >= 0 {
		format += fmt.Sprint(".", d.precision)
	}
	return format + string(rune(verb))
}

// pad counts bytes, where package fmt would count characters.
func (d directive) pad(text string) string {
	padding := strings.Repeat(" ", max(0, d.width-len(text)))
	if strings.Contains(d.flags, "-") {
		return text + padding
	}
	return padding + text
}

var quoteEscapes = strings.NewReplacer(`"`, `\"`, `\`, `\\`, "\n", "\\\n", "\r", `\r`, "\x00", `\000`)

func (c frame) formatArgument(n int, d directive) string {
	switch d.verb {
	case 'd', 'i', 'u':
		return fmt.Sprintf(d.goFormat('d'), truncate(c.number(n)))
	case 'o', 'x', 'X':
		return fmt.Sprintf(d.goFormat(d.verb), uint64(truncate(c.number(n))))
	case 'e', 'E', 'f', 'g', 'G':
		number := c.number(n)
		if math.IsNaN(number) || math.IsInf(number, 0) {
			return d.pad(formatNumber(number, 1))
		}
		if d.precision < 0 {
			d.precision = 6
		}
		return fmt.Sprintf(d.goFormat(d.verb), number)
	case 'c':
		return d.pad(string([]byte{byte(c.integer(n))}))
	case 'q':
		c.afford(4 * len(c.text(n)))
		return `"` + quoteEscapes.Replace(c.text(n)) + `"`
	case 's':
		text := c.text(n)
		if d.precision >= 0 {
			text = text[:min(len(text), d.precision)]
		}
		return d.pad(text)
	}
	c.fail("invalid option '%%%c' to 'format'", d.verb)
	return ""
}

package script

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	lua "github.com/yuin/gopher-lua"
)

// jsonNull is cjson.null. Nothing in the library can change a userdata, so all interpreters share it.
var jsonNull = &lua.LUserData{Metatable: lua.LNil}

// openJSON makes cjson. Package encoding/json would not do: it cannot be
// interrupted, and it replaces bytes that are not UTF-8.
func (in *interpreter) openJSON() *lua.LTable {
	t := in.sealed(library{
		"encode": func(c frame) int {
			out := textBuilder{in: c.interpreter}
			out.addJSON(c.value(1), 0)
			return c.give(out.result())
		},
		"decode": func(c frame) int {
			text := c.text(1)
			p := jsonParser{in: c.interpreter, length: len(text), rest: text}
			value := p.value(0)
			if p.skipSpace(); p.rest != "" {
				p.expected("the end")
			}
			return c.give(value)
		},
	})
	t.RawSetString("null", jsonNull)
	return t
}

// The bytes that have a short escape, and the letters of those escapes.
const jsonSpecial, jsonEscapes = "\"\\/\b\f\n\r\t", `"\/bfnrt`

func (b *textBuilder) addJSON(v lua.LValue, depth int) {
	b.in.work(instructionWork)
	switch v := v.(type) {
	case *lua.LNilType, *lua.LUserData:
		b.add("null")
	case lua.LBool:
		b.add(v.String())
	case lua.LNumber:
		if math.IsNaN(float64(v)) || math.IsInf(float64(v), 0) {
			b.in.fail("Cannot serialise number: must not be NaN or Inf")
		}
		b.add(describe(v))
	case lua.LString:
		b.addJSONString(string(v))
	case *lua.LTable:
		if depth == maxNesting {
			b.in.fail("Cannot serialise, excessive nesting (%d)", depth+1)
		}
		if length := b.in.jsonArrayLength(v); length > 0 {
			b.addJSONArray(v, length, depth+1)
		} else {
			b.addJSONObject(v, depth+1)
		}
	default:
		b.in.fail("Cannot serialise %s: type not supported", v.Type())
	}
}

func (b *textBuilder) addJSONString(text string) {
	b.add(`"`)
	for i := range len(text) {
		if escape := strings.IndexByte(jsonSpecial, text[i]); escape >= 0 {
			b.add(`\` + jsonEscapes[escape:escape+1])
		} else if text[i] < ' ' || text[i] == 0x7f {
			b.in.work(instructionWork)
			b.add(fmt.Sprintf(`\u%04x`, text[i]))
		} else {
			b.add(text[i : i+1])
		}
	}
	b.add(`"`)
}

// jsonArrayLength is zero for a table that is to be an object, as an empty one is.
func (in *interpreter) jsonArrayLength(t *lua.LTable) (length int) {
	items := 0
	for key := range in.entries(t) {
		if arrayIndex(key) == 0 {
			return 0
		}
		length, items = max(length, arrayIndex(key)), items+1
	}
	if length > 10 && length > 2*items {
		in.fail("Cannot serialise table: excessively sparse array")
	}
	return length
}

func (b *textBuilder) addJSONArray(t *lua.LTable, length, depth int) {
	b.add("[")
	for i := 1; i <= length; i++ {
		if b.addJSON(t.RawGetInt(i), depth); i < length {
			b.add(",")
		}
	}
	b.add("]")
}

func (b *textBuilder) addJSONObject(t *lua.LTable, depth int) {
	b.add("{")
	separator := ""
	for key, value := range b.in.entries(t) {
		name, ok := toText(key)
		if !ok {
			b.in.fail("Cannot serialise %s: table key must be a number or string", key.Type())
		}
		b.add(separator)
		b.addJSONString(name)
		b.add(":")
		b.addJSON(value, depth)
		separator = ","
	}
	b.add("}")
}

type jsonParser struct {
	in     *interpreter
	length int
	rest   string
}

func (p *jsonParser) expected(what string) {
	p.in.fail("Expected %s but found invalid token at character %d", what, p.length-len(p.rest)+1)
}

func (p *jsonParser) skipSpace() { p.rest = strings.TrimLeft(p.rest, " \t\r\n") }

// take consumes token if it comes next.
func (p *jsonParser) take(token string) (found bool) {
	p.skipSpace()
	p.rest, found = strings.CutPrefix(p.rest, token)
	return found
}

func (p *jsonParser) value(depth int) lua.LValue {
	if p.in.work(instructionWork); depth > maxNesting {
		p.in.fail("Found too many nested data structures (%d) at character %d", depth, p.length-len(p.rest))
	}
	switch {
	case p.take(`"`):
		return p.text()
	case p.take("["):
		index := 0
		return p.members("]", "comma or array end", depth, func() lua.LValue {
			index++
			return lua.LNumber(index)
		})
	case p.take("{"):
		return p.members("}", "comma or object end", depth, p.name)
	case p.take("true"):
		return lua.LTrue
	case p.take("false"):
		return lua.LFalse
	case p.take("null"):
		return jsonNull
	}
	rest := strings.TrimLeft(p.rest, "+-.0123456789eE")
	number, ok := parseNumber(p.rest[:len(p.rest)-len(rest)])
	if !ok {
		p.expected("value")
	}
	p.rest = rest
	return lua.LNumber(number)
}

func (p *jsonParser) members(closing, wanted string, depth int, key func() lua.LValue) lua.LValue {
	t := p.in.newList(0)
	for first := true; !p.take(closing); first = false {
		if !first && !p.take(",") {
			p.expected(wanted)
		}
		p.in.rawSet(t, key(), p.value(depth+1))
	}
	return t
}

func (p *jsonParser) name() lua.LValue {
	if !p.take(`"`) {
		p.expected("object key string")
	}
	name := p.text()
	if !p.take(":") {
		p.expected("colon")
	}
	return name
}

// text reads a string, from after its opening quote.
func (p *jsonParser) text() lua.LValue {
	out := textBuilder{in: p.in}
	for {
		stop := strings.IndexAny(p.rest, `"\`)
		if stop < 0 {
			p.expected("the end of a string")
		}
		out.add(p.rest[:stop])
		if p.rest = p.rest[stop:]; p.take(`"`) {
			return out.result()
		}
		p.in.work(instructionWork)
		out.add(p.escape())
	}
}

func (p *jsonParser) escape() string {
	if len(p.rest) > 1 {
		if i := strings.IndexByte(jsonEscapes, p.rest[1]); i >= 0 {
			p.rest = p.rest[2:]
			return jsonSpecial[i : i+1]
		}
	}
	r := p.codeUnit()
	if utf16.IsSurrogate(r) {
		if r = utf16.DecodeRune(r, p.codeUnit()); r == utf8.RuneError {
			p.expected("a surrogate pair")
		}
	}
	return string(r)
}

func (p *jsonParser) codeUnit() rune {
	if len(p.rest) >= 6 && p.rest[:2] == `\u` {
		if unit, err := strconv.ParseUint(p.rest[2:6], 16, 16); err == nil {
			p.rest = p.rest[6:]
			return rune(unit)
		}
	}
	p.expected("an escape")
	return 0
}

package script

import (
	"errors"
	"math"
	"strconv"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

// frame is one call of a library function. Its accessors convert arguments as
// Lua 5.1 does, and throw Lua's errors.
type frame struct {
	*interpreter
	L    *lua.LState
	name string
}

// builtin is a library function. It returns how many results it left on the stack.
type builtin func(frame) int

func (in *interpreter) function(name string, f builtin) *lua.LFunction {
	return &lua.LFunction{IsG: true, GFunction: func(L *lua.LState) int {
		in.work(instructionWork)
		return f(frame{in, L, name})
	}}
}

func (c frame) count() int           { return c.L.GetTop() }
func (c frame) arg(n int) lua.LValue { return c.L.Get(n) }

func (c frame) badArgument(n int, why string) {
	c.fail("bad argument #%d to '%s' (%s)", n, c.name, why)
}

func (c frame) badType(n int, want string) {
	got := "no value"
	if n <= c.count() {
		got = c.arg(n).Type().String()
	}
	c.badArgument(n, want+" expected, got "+got)
}

func (c frame) value(n int) lua.LValue {
	if n > c.count() {
		c.badArgument(n, "value expected")
	}
	return c.arg(n)
}

func (c frame) table(n int) *lua.LTable {
	t, ok := c.arg(n).(*lua.LTable)
	if !ok {
		c.badType(n, "table")
	}
	return t
}

func (c frame) text(n int) string {
	text, ok := toText(c.arg(n))
	if !ok {
		c.badType(n, "string")
	}
	c.work(len(text))
	return text
}

func (c frame) number(n int) float64 {
	if text, ok := c.arg(n).(lua.LString); ok {
		c.work(len(text))
	}
	number, ok := toNumber(c.arg(n))
	if !ok {
		c.badType(n, "number")
	}
	return number
}

// integer is clamped, so that sums of positions and lengths cannot overflow.
func (c frame) integer(n int) int {
	return int(min(max(truncate(min(c.number(n), 1<<40)), -1<<40), 1<<40))
}

func (c frame) integerOr(n, fallback int) int {
	if c.arg(n) == lua.LNil {
		return fallback
	}
	return c.integer(n)
}

func (c frame) give(results ...lua.LValue) int {
	for _, result := range results {
		c.L.Push(result)
	}
	return len(results)
}

func (c frame) giveNumber(number float64) int { return c.give(lua.LNumber(number)) }

// makeRoom checks that count results may be pushed.
func (c frame) makeRoom(count int) {
	if count >= maxStack {
		c.fail("too many results to %s", c.name)
	}
	c.afford(count * slotCost)
}

// apply calls f for its first result.
func (c frame) apply(f lua.LValue, args ...lua.LValue) lua.LValue {
	c.L.Push(f)
	c.L.Call(c.give(args...), 1)
	result := c.arg(-1)
	c.L.Pop(1)
	return result
}

func toText(v lua.LValue) (string, bool) {
	switch v := v.(type) {
	case lua.LString:
		return string(v), true
	case lua.LNumber:
		return formatNumber(float64(v), 14), true
	}
	return "", false
}

// describe is tostring without __tostring.
func describe(v lua.LValue) string {
	if text, ok := toText(v); ok {
		return text
	}
	return v.String()
}

// formatNumber is C's %.{digits}g.
func formatNumber(f float64, digits int) string {
	switch {
	case math.Abs(f) < 1e14 && f != 0 && f == math.Trunc(f):
		return strconv.FormatInt(int64(f), 10)
	case math.IsNaN(f):
		return "nan"
	case math.IsInf(f, 1):
		return "inf"
	case math.IsInf(f, -1):
		return "-inf"
	}
	return strconv.FormatFloat(f, 'g', digits, 64)
}

func toNumber(v lua.LValue) (float64, bool) {
	switch v := v.(type) {
	case lua.LNumber:
		return float64(v), true
	case lua.LString:
		return parseNumber(string(v))
	}
	return 0, false
}

const whitespace = " \t\n\v\f\r"

// parseNumber accepts what C's strtod does.
func parseNumber(text string) (float64, bool) {
	text = strings.Trim(text, whitespace)
	if strings.Contains(text, "_") {
		return 0, false
	}
	if strings.ContainsAny(text, "xX") && !strings.ContainsAny(text, "pP") {
		text += "p0"
	}
	number, err := strconv.ParseFloat(text, 64)
	return number, err == nil || errors.Is(err, strconv.ErrRange)
}

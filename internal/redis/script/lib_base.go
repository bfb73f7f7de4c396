package script

import (
	"math"
	"strconv"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

type library map[string]builtin

// sealed makes a table of functions that no script can change.
func (in *interpreter) sealed(functions library) *lua.LTable {
	t := in.thread().CreateTable(0, len(functions))
	for name, f := range functions {
		t.RawSetString(name, in.function(name, f))
	}
	in.readOnly[t] = true
	return t
}

func (in *interpreter) openLibrary() {
	in.globals = in.sealed(in.baseLibrary())
	in.globals.Metatable = in.sealed(library{"__index": func(c frame) int {
		c.fail("Script attempted to access nonexistent global variable '%s'", describe(c.arg(2)))
		return 0
	}})
	stringTable := in.sealed(stringLibrary)
	for name, value := range map[string]lua.LValue{
		"_G": in.globals, "_VERSION": lua.LString("Lua 5.1"),
		"string": stringTable, "table": in.sealed(tableLibrary), "math": in.openMath(), "bit": in.sealed(bitLibrary),
		"redis": in.openRedis(), "cjson": in.openJSON(),
	} {
		in.globals.RawSetString(name, value)
	}

	envMeta := in.sealed(library{"__newindex": func(c frame) int {
		c.fail(readOnlyMessage)
		return 0
	}})
	envMeta.RawSetString("__index", in.globals)
	in.env = in.sealed(in.hooks())
	in.env.Metatable = envMeta

	in.stringMeta = in.sealed(stringArithmetic)
	in.stringMeta.RawSetString("__index", stringTable)
	in.thread().SetMetatable(lua.LString(""), in.stringMeta)
}

// stringArithmetic takes the place of gopher-lua's coercion, which reads "010" as octal.
var stringArithmetic = library{
	"__add": arithmetic(func(a, b float64) float64 { return a + b }),
	"__sub": arithmetic(func(a, b float64) float64 { return a - b }),
	"__mul": arithmetic(func(a, b float64) float64 { return a * b }),
	"__div": arithmetic(func(a, b float64) float64 { return a / b }),
	"__mod": arithmetic(func(a, b float64) float64 { return a - float64(math.Floor(a/b)*b) }),
	"__pow": arithmetic(math.Pow),
	"__unm": unary(func(a float64) float64 { return -a }),
}

func arithmetic(op func(a, b float64) float64) builtin {
	isNumber := func(v lua.LValue) bool {
		_, ok := toNumber(v)
		return ok
	}
	return func(c frame) int {
		if isNumber(c.arg(1)) && isNumber(c.arg(2)) {
			return c.giveNumber(op(c.number(1), c.number(2)))
		}
		return c.give(c.metamethod(c.name, "perform arithmetic on", c.arg(1), c.arg(2), isNumber))
	}
}

func (in *interpreter) baseLibrary() library {
	nextPair := in.function("next", baseNext)
	nextItem := in.function("ipairs", func(c frame) int {
		index := c.integer(2) + 1
		if item := c.table(1).RawGetInt(index); item != lua.LNil {
			return c.give(lua.LNumber(index), item)
		}
		return 0
	})
	return library{
		"assert": baseAssert, "error": baseError, "pcall": basePcall, "xpcall": baseXpcall,
		"next": baseNext, "select": baseSelect, "unpack": baseUnpack,
		"tonumber": baseToNumber, "tostring": baseToString, "setmetatable": baseSetMetatable,
		"pairs":        func(c frame) int { return c.give(nextPair, c.table(1), lua.LNil) },
		"ipairs":       func(c frame) int { return c.give(nextItem, c.table(1), lua.LNumber(0)) },
		"type":         func(c frame) int { return c.give(lua.LString(c.value(1).Type().String())) },
		"getmetatable": func(c frame) int { return c.give(c.L.GetMetatable(c.value(1))) },
		"rawequal":     func(c frame) int { return c.give(lua.LBool(c.value(1) == c.value(2))) },
		"rawget":       func(c frame) int { return c.give(c.table(1).RawGet(c.value(2))) },
		"rawset": func(c frame) int {
			c.rawSet(c.table(1), c.value(2), c.value(3))
			return c.give(c.arg(1))
		},
	}
}

func baseAssert(c frame) int {
	switch {
	case lua.LVAsBool(c.value(1)):
	case c.arg(2) == lua.LNil:
		c.fail("assertion failed!")
	default:
		c.fail("%s", c.text(2))
	}
	return c.count()
}

func baseError(c frame) int {
	thrown := c.arg(1)
	if text, ok := toText(thrown); ok && c.integerOr(2, 1) > 0 {
		thrown = c.located(c.integerOr(2, 1), text)
	}
	c.throw(thrown)
	return 0
}

func basePcall(c frame) int {
	var room [8]lua.LValue
	args := room[:0]
	for n := 2; n <= c.count(); n++ {
		args = append(args, c.arg(n))
	}
	inner, thrown, ok := c.try(c.value(1), args...)
	if ok {
		return c.give(lua.LTrue) + c.giveAll(inner)
	}
	// Redis hands a failed command to pcall as text.
	if text, isReply := errorText(thrown); isReply {
		thrown = lua.LString(text)
	}
	return c.give(lua.LFalse, thrown)
}

// baseXpcall runs the handler after unwinding, which only a debug library could tell.
func baseXpcall(c frame) int {
	handler := c.value(2)
	inner, thrown, ok := c.try(c.arg(1))
	if ok {
		return c.give(lua.LTrue) + c.giveAll(inner)
	}
	if inner, thrown, ok = c.try(handler, thrown); ok {
		thrown = inner.Get(1)
	}
	return c.give(lua.LFalse, thrown)
}

func (c frame) giveAll(from *lua.LState) int {
	for n := 1; n <= from.GetTop(); n++ {
		c.L.Push(from.Get(n))
	}
	return from.GetTop()
}

func baseNext(c frame) int {
	key, value := c.table(1).Next(c.arg(2))
	if key == lua.LNil {
		return c.give(lua.LNil)
	}
	return c.give(key, value)
}

func baseSelect(c frame) int {
	if c.arg(1) == lua.LString("#") {
		return c.giveNumber(float64(c.count() - 1))
	}
	from := c.integer(1)
	if from < 0 {
		from += c.count()
	}
	if from < 1 {
		c.badArgument(1, "index out of range")
	}
	return max(0, c.count()-from)
}

func baseUnpack(c frame) int {
	t := c.table(1)
	from := c.integerOr(2, 1)
	count := max(0, c.integerOr(3, t.Len())-from+1)
	c.makeRoom(count)
	for i := range count {
		c.L.Push(t.RawGet(lua.LNumber(from + i)))
	}
	return count
}

func baseToNumber(c frame) int {
	base := c.integerOr(2, 10)
	if base < 2 || base > 36 {
		c.badArgument(2, "base out of range")
	}
	if base == 10 {
		if number, ok := toNumber(c.value(1)); ok {
			return c.giveNumber(number)
		}
		return c.give(lua.LNil)
	}
	digits := strings.Trim(c.text(1), whitespace)
	if base == 16 {
		digits = strings.TrimPrefix(strings.TrimPrefix(digits, "0x"), "0X")
	}
	if number, err := strconv.ParseUint(digits, base, 64); err == nil {
		return c.giveNumber(float64(number))
	}
	return c.give(lua.LNil)
}

func baseToString(c frame) int {
	if handler := c.L.GetMetaField(c.value(1), "__tostring"); handler != lua.LNil {
		return c.give(c.apply(handler, c.arg(1)))
	}
	text := describe(c.arg(1))
	c.payText(len(text))
	return c.give(lua.LString(text))
}

func baseSetMetatable(c frame) int {
	t := c.table(1)
	if kind := c.value(2).Type(); kind != lua.LTNil && kind != lua.LTTable {
		c.badArgument(2, "nil or table expected")
	}
	c.checkWritable(t)
	if c.L.GetMetaField(t, "__metatable") != lua.LNil {
		c.fail("cannot change a protected metatable")
	}
	t.Metatable = c.arg(2)
	return c.give(t)
}

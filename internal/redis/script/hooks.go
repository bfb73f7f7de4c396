package script

import (
	"iter"
	"math"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

// hooks are what rewritten code calls.
func (in *interpreter) hooks() library {
	finishTable := in.function(hookTable, func(c frame) int {
		if length := c.table(1).Len(); length > 0 {
			c.pay(arrayCost + length*(slotCost+pinCost))
		}
		return 1
	})
	return library{
		hookConcat: concat,
		hookStore: func(c frame) int {
			c.store(c.arg(1), c.arg(2), c.arg(3))
			return 0
		},
		hookTable: func(c frame) int {
			c.pay(c.integer(1))
			return c.give(finishTable)
		},
		hookKey: func(c frame) int {
			if index := arrayIndex(c.arg(1)); index > 0 {
				c.pay(arrayCost + index*slotCost)
			}
			c.pay(pinCost)
			return 1
		},
		hookClosure: func(c frame) int {
			c.pay(closureCost + upvalueCost*len(c.L.CheckFunction(1).Upvalues))
			return 1
		},
		hookNumber: func(c frame) int {
			number, ok := toNumber(c.arg(1))
			if !ok {
				c.fail("'for' initial value, limit and step must be numbers")
			}
			return c.giveNumber(number)
		},
	}
}

// concat joins its arguments from the right, each run of strings and numbers at once.
func concat(c frame) int {
	var room [8]string
	for top := c.count(); top > 1; top = c.count() {
		parts, length := room[:0], 0
		for i := top; i > 0; i-- {
			part, ok := toText(c.arg(i))
			if !ok {
				break
			}
			parts, length = append(parts, part), length+len(part)
		}
		if len(parts) < 2 {
			c.L.Replace(top-1, c.metamethod("__concat", "concatenate", c.arg(top-1), c.arg(top), lua.LVCanConvToString))
			c.L.Pop(1)
			continue
		}
		c.payText(length)
		var joined strings.Builder
		joined.Grow(length)
		for i := range parts {
			joined.WriteString(parts[len(parts)-1-i])
		}
		c.L.Pop(len(parts))
		c.L.Push(lua.LString(joined.String()))
	}
	return 1
}

// metamethod applies a binary operator to operands of which one is not suitable for it.
func (c frame) metamethod(event, verb string, left, right lua.LValue, suitable func(lua.LValue) bool) lua.LValue {
	for _, operand := range [...]lua.LValue{left, right} {
		if handler := c.L.GetMetaField(operand, event); handler != lua.LNil && operand.Type() == lua.LTTable {
			return c.apply(handler, left, right)
		}
	}
	if suitable(left) {
		left = right
	}
	c.fail("attempt to %s a %s value", verb, left.Type())
	return nil
}

// store is object[key] = value.
func (c frame) store(object, key, value lua.LValue) {
	for range lua.MaxTableGetLoop {
		t, ok := object.(*lua.LTable)
		if !ok {
			c.fail("attempt to index a %s value", object.Type())
		}
		handler := c.L.GetMetaField(t, "__newindex")
		if handler == lua.LNil || t.RawGet(key) != lua.LNil {
			c.rawSet(t, key, value)
			return
		}
		if handler.Type() == lua.LTFunction {
			c.apply(handler, t, key, value)
			return
		}
		object = handler
	}
	c.fail("loop in settable")
}

// arrayIndex is where gopher-lua would put key in a table's array, which it
// grows to that length. It is zero for a key of the hash part.
func arrayIndex(key lua.LValue) int {
	if n, ok := key.(lua.LNumber); ok && n >= 1 && n < lua.LNumber(lua.MaxArrayIndex) && n == lua.LNumber(int(n)) {
		return int(n)
	}
	return 0
}

func (in *interpreter) checkWritable(t *lua.LTable) {
	if in.readOnly[t] {
		in.fail(readOnlyMessage)
	}
}

const readOnlyMessage = "Attempt to modify a readonly table"

// rawSet is the one way in which a script's values enter a table that exists.
func (in *interpreter) rawSet(t *lua.LTable, key, value lua.LValue) {
	in.checkWritable(t)
	if number, ok := key.(lua.LNumber); key == lua.LNil {
		in.fail("table index is nil")
	} else if ok && math.IsNaN(float64(number)) {
		in.fail("table index is NaN")
	}
	if t.RawGet(key) == lua.LNil {
		if value == lua.LNil {
			return
		}
		in.payForKey(t, key)
	}
	t.RawSet(unpinned(key), unpinned(value))
}

func (in *interpreter) payForKey(t *lua.LTable, key lua.LValue) {
	if index := arrayIndex(key); index > 0 {
		// The array may be longer than Len, never shorter.
		length := t.Len()
		if length == 0 {
			in.pay(arrayCost)
		}
		in.pay(slotCost * max(1, index-length))
		return
	}
	if !in.hashed[t] {
		in.pay(hashCost)
		in.hashed[t] = true
	}
	in.pay(entryCost)
}

// unpinned boxes a number afresh, so that it does not cost pinCost.
func unpinned(v lua.LValue) lua.LValue {
	if number, ok := v.(lua.LNumber); ok {
		return number
	}
	return v
}

// newList makes a table to which length values can be appended without paying again.
func (in *interpreter) newList(length int) *lua.LTable {
	in.pay(tableCost + length*slotCost)
	return in.thread().CreateTable(length, 0)
}

// entries yields a table's keys and values: the array first, then by age.
func (in *interpreter) entries(t *lua.LTable) iter.Seq2[lua.LValue, lua.LValue] {
	return func(yield func(key, value lua.LValue) bool) {
		for key, value := t.Next(lua.LNil); key != lua.LNil && yield(key, value); key, value = t.Next(key) {
			in.work(instructionWork)
		}
		// Next may have passed over any number of deleted keys.
		in.work(workPerReading)
	}
}

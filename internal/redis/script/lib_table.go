package script

import (
	"sort"

	lua "github.com/yuin/gopher-lua"
)

var tableLibrary = library{
	"concat": tableConcat, "insert": tableInsert, "remove": tableRemove, "sort": tableSort,
	"getn": func(c frame) int { return c.giveNumber(float64(c.table(1).Len())) },
	"maxn": func(c frame) int {
		var highest lua.LNumber
		for key := range c.entries(c.table(1)) {
			if number, ok := key.(lua.LNumber); ok {
				highest = max(highest, number)
			}
		}
		return c.give(highest)
	},
}

func tableConcat(c frame) int {
	t, separator := c.table(1), ""
	if c.arg(2) != lua.LNil {
		separator = c.text(2)
	}
	out := textBuilder{in: c.interpreter}
	for i, last := c.integerOr(3, 1), c.integerOr(4, t.Len()); i <= last; i++ {
		c.work(instructionWork)
		item := t.RawGet(lua.LNumber(i))
		text, ok := toText(item)
		if !ok {
			c.fail("invalid value (%s) at index %d in table for 'concat'", item.Type(), i)
		}
		if out.add(text); i < last {
			out.add(separator)
		}
	}
	return c.give(out.result())
}

func tableInsert(c frame) int {
	t := c.table(1)
	end := t.Len() + 1
	at := end
	if c.count() == 3 {
		at = c.integer(2)
	} else if c.count() != 2 {
		c.fail("wrong number of arguments to 'insert'")
	}
	if at < 1 || at >= end {
		c.rawSet(t, lua.LNumber(at), c.arg(-1))
		return 0
	}
	c.checkWritable(t)
	c.pay(slotCost)
	c.work(end - at)
	t.Insert(at, unpinned(c.arg(-1)))
	return 0
}

func tableRemove(c frame) int {
	t := c.table(1)
	c.checkWritable(t)
	length := t.Len()
	at := c.integerOr(2, length)
	if at < 1 || at > length {
		return 0
	}
	c.work(length - at)
	return c.give(t.Remove(at))
}

func tableSort(c frame) int {
	t, less := c.table(1), c.arg(2)
	if less != lua.LNil && less.Type() != lua.LTFunction {
		c.badType(2, "function")
	}
	c.checkWritable(t)
	// A copy is sorted, since the comparison may change the table.
	c.pay(t.Len() * 16)
	items := make([]lua.LValue, t.Len())
	for i := range items {
		items[i] = t.RawGetInt(i + 1)
	}
	sort.Slice(items, func(i, j int) bool {
		c.work(instructionWork)
		if less == lua.LNil {
			return c.L.LessThan(items[i], items[j])
		}
		return lua.LVAsBool(c.apply(less, items[i], items[j]))
	})
	for i, item := range items {
		c.work(instructionWork)
		c.rawSet(t, lua.LNumber(i+1), item)
	}
	return 0
}

package script

import (
	"errors"
	"math"

	lua "github.com/yuin/gopher-lua"
)

// Kind is a reply's type.
type Kind uint8

// The kinds, with the field of Reply that each uses. For a RESP2 client the
// caller turns the last four into an array, an array, a bulk string and an integer.
const (
	Nil     Kind = iota
	Integer      // Integer
	Bulk         // Text
	Status       // Text, one line
	Error        // Text, one line that starts with the code, without "-"
	Array        // Elements
	Map          // Elements: key, value, key, value…
	Set          // Elements
	Double       // Double
	Boolean      // Integer: 0 or 1
)

// Reply is what a command gives a script, and what a script gives its client.
type Reply struct {
	Kind     Kind
	Integer  int64
	Double   float64
	Text     []byte
	Elements []Reply
}

// maxNesting bounds replies and JSON documents.
const maxNesting = 128

var errNesting = errors.New("the script's reply contains itself, or is nested more than 128 deep")

// toLua converts a command's reply by Redis's rules.
func (in *interpreter) toLua(r Reply) lua.LValue {
	switch r.Kind {
	case Integer:
		return lua.LNumber(r.Integer)
	case Bulk:
		return in.copyText(r.Text)
	case Status:
		return in.tagged("ok", in.copyText(r.Text))
	case Error:
		return in.tagged("err", in.copyText(r.Text))
	case Double:
		return in.tagged("double", lua.LNumber(r.Double))
	case Boolean:
		return lua.LBool(r.Integer != 0)
	case Array:
		list := in.newList(len(r.Elements))
		for i, element := range r.Elements {
			// Append would close the hole that a nil leaves.
			list.RawSetInt(i+1, in.toLua(element))
		}
		return list
	case Map:
		pairs := in.newList(0)
		for i := 0; i+1 < len(r.Elements); i += 2 {
			in.rawSet(pairs, in.toLua(r.Elements[i]), in.toLua(r.Elements[i+1]))
		}
		return in.tagged("map", pairs)
	case Set:
		members := in.newList(0)
		for _, element := range r.Elements {
			in.rawSet(members, in.toLua(element), lua.LTrue)
		}
		return in.tagged("set", members)
	}
	if in.protocol == 3 {
		return lua.LNil
	}
	return lua.LFalse
}

// tagged makes the table {tag = value}.
func (in *interpreter) tagged(tag string, value lua.LValue) *lua.LTable {
	in.pay(tableCost + smallHashCost + entryCost)
	t := in.thread().CreateTable(0, 1)
	t.RawSetString(tag, value)
	return t
}

// toReply converts a script's result by Redis's rules. It pays for each element
// every time that it is reached, since tables can share their parts.
func (in *interpreter) toReply(v lua.LValue, depth int) Reply {
	in.pay(replyCost)
	switch v := v.(type) {
	case lua.LString:
		in.pay(len(v))
		return Reply{Kind: Bulk, Text: []byte(v)}
	case lua.LNumber:
		return Reply{Kind: Integer, Integer: truncate(float64(v))}
	case lua.LBool:
		switch {
		case in.protocol == 3 && bool(v):
			return Reply{Kind: Boolean, Integer: 1}
		case in.protocol == 3:
			return Reply{Kind: Boolean}
		case bool(v):
			return Reply{Kind: Integer, Integer: 1}
		}
	case *lua.LTable:
		if depth == maxNesting {
			in.stop(errNesting)
		}
		return in.tableToReply(v, depth+1)
	}
	return Reply{}
}

func (in *interpreter) tableToReply(t *lua.LTable, depth int) Reply {
	line := func(kind Kind, text lua.LString) Reply {
		in.pay(2 * len(text))
		return Reply{Kind: kind, Text: []byte(oneLine(string(text)))}
	}
	if text, ok := t.RawGetString("err").(lua.LString); ok {
		return line(Error, text)
	}
	if text, ok := t.RawGetString("ok").(lua.LString); ok {
		return line(Status, text)
	}
	if number, ok := t.RawGetString("double").(lua.LNumber); ok {
		return Reply{Kind: Double, Double: float64(number)}
	}
	var elements []Reply
	if pairs, ok := t.RawGetString("map").(*lua.LTable); ok {
		for key, value := range in.entries(pairs) {
			elements = append(elements, in.toReply(key, depth), in.toReply(value, depth))
		}
		return Reply{Kind: Map, Elements: elements}
	}
	if members, ok := t.RawGetString("set").(*lua.LTable); ok {
		for member := range in.entries(members) {
			elements = append(elements, in.toReply(member, depth))
		}
		return Reply{Kind: Set, Elements: elements}
	}
	for i := 1; t.RawGetInt(i) != lua.LNil; i++ {
		elements = append(elements, in.toReply(t.RawGetInt(i), depth))
	}
	return Reply{Kind: Array, Elements: elements}
}

// truncate is C's cast on amd64, on every architecture.
func truncate(f float64) int64 {
	if f >= -(1<<63) && f < 1<<63 {
		return int64(f)
	}
	return math.MinInt64
}

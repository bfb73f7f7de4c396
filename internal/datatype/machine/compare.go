package machine

import (
	"bytes"
	"encoding/json"
	"math"
	"reflect"
	"slices"
	"strings"
)

// custody says who is responsible for keeping a part of a state.
type custody uint8

const (
	// public is what encoding/json stores by its own rules, which promise that it comes back the same.
	public custody = iota
	// private is an unexported field, which encoding/json leaves out.
	private
	// custom is under the program's own encoding, which may bring it back in another form.
	custom
)

// difference is a place in a type, whatever the indexes and keys on the way to it.
type difference struct {
	path    string
	custody custody
	// dropped means that it is a field with content in the first value, and none in the second.
	dropped bool
}

// comparison finds where two values differ. It makes no difference between nil and empty.
type comparison struct {
	differences []difference
	// dropped has the contents of the dropped fields.
	dropped []reflect.Value

	path    []string
	visited map[visit]bool
}

type visit struct {
	a, b uintptr
	size int
	typ  reflect.Type
}

func compare[T any](a, b *T, in custody) *comparison {
	c := new(comparison)
	c.compare(reflect.ValueOf(a).Elem(), reflect.ValueOf(b).Elem(), in)
	return c
}

func (c *comparison) differ(in custody, dropped bool) {
	if d := (difference{strings.Join(c.path, ""), in, dropped}); !slices.Contains(c.differences, d) {
		c.differences = append(c.differences, d)
	}
}

func (c *comparison) below(step string, a, b reflect.Value, in custody) {
	c.path = append(c.path, step)
	c.compare(a, b, in)
	c.path = c.path[:len(c.path)-1]
}

func (c *comparison) compare(a, b reflect.Value, in custody) {
	l := layoutOf(a.Type())
	if l.encodesItself {
		in = custom
	}
	same := true
	switch a.Kind() {
	case reflect.Struct:
		c.compareFields(l, a, b, in)
	case reflect.Pointer:
		if !c.settled(a, b) {
			c.compare(pointee(a), pointee(b), in)
		}
	case reflect.Interface:
		same = c.compareDynamic(a.Elem(), b.Elem(), in)
	case reflect.Slice, reflect.Array:
		if isBytes(a) {
			same = bytes.Equal(a.Bytes(), b.Bytes())
		} else if same = a.Len() == b.Len(); same && !c.settled(a, b) {
			for i := range a.Len() {
				c.below("[]", a.Index(i), b.Index(i), in)
			}
		}
	case reflect.Map:
		same = a.Len() == b.Len() && (c.settled(a, b) || c.compareEntries(a, b, in))
	case reflect.Float32, reflect.Float64:
		same = a.Float() == b.Float() || math.IsNaN(a.Float()) && math.IsNaN(b.Float())
	case reflect.Func, reflect.Chan, reflect.UnsafePointer:
		same = a.IsNil() == b.IsNil()
	default:
		same = a.Equal(b)
	}
	if !same {
		c.differ(in, false)
	}
}

// settled reports whether two references need no look: they are one, or their pair has had it.
func (c *comparison) settled(a, b reflect.Value) bool {
	if a.Kind() == reflect.Array {
		return false
	}
	v := visit{a: a.Pointer(), b: b.Pointer(), typ: a.Type()}
	if a.Kind() == reflect.Slice {
		v.size = a.Len()
	}
	if v.a == v.b || c.visited[v] {
		return true
	}
	// A cycle leads through something that can hold a reference.
	if kind := v.typ.Elem().Kind(); kind >= reflect.Array && kind != reflect.String {
		if c.visited == nil {
			c.visited = map[visit]bool{}
		}
		c.visited[v] = true
	}
	return false
}

func pointee(pointer reflect.Value) reflect.Value {
	if pointer.IsNil() {
		return reflect.Zero(pointer.Type().Elem())
	}
	return pointer.Elem()
}

func (c *comparison) compareFields(l *layout, a, b reflect.Value, in custody) {
	for _, f := range l.fields {
		x, y, fieldIn := a.Field(f.index), b.Field(f.index), in
		switch {
		case in == public && !f.stored && !l.storesNothing:
			fieldIn = private
		case f.decidesAbsence:
			fieldIn = custom
		}
		if fieldIn != public && isEmpty(y) && !isEmpty(x) {
			c.path, c.dropped = append(c.path, f.step), append(c.dropped, x)
			c.differ(fieldIn, true)
			c.path = c.path[:len(c.path)-1]
		} else {
			c.below(f.step, x, y, fieldIn)
		}
	}
}

func isBytes(v reflect.Value) bool {
	return v.Kind() == reflect.Slice && v.Type().Elem().Kind() == reflect.Uint8
}

func isEmpty(v reflect.Value) bool {
	if v.Kind() == reflect.Map || v.Kind() == reflect.Slice {
		return v.Len() == 0
	}
	return v.IsZero()
}

func (c *comparison) compareEntries(a, b reflect.Value, in custody) (sameKeys bool) {
	if key := a.Type().Key(); layoutOf(key).encodesItself || key.Kind() == reflect.Pointer {
		// Such keys can stand for the same without being equal.
		return true
	}
	for key, x := range a.Seq2() {
		y := b.MapIndex(key)
		if !y.IsValid() {
			return false
		}
		c.below("[]", x, y, in)
	}
	return true
}

// compareDynamic compares what two interfaces hold. JSON brings an int back as a float64 and a
// struct as a map, which counts as the same if all of the content is there.
func (c *comparison) compareDynamic(a, b reflect.Value, in custody) (alike bool) {
	switch {
	case !a.IsValid():
		return !b.IsValid()
	case !b.IsValid():
		b = reflect.Zero(a.Type())
	case a.Type() != b.Type():
		if in != public || !b.CanInterface() {
			return false
		}
		text, err := json.Marshal(b.Interface())
		converted := reflect.New(a.Type())
		if err != nil || json.Unmarshal(text, converted.Interface()) != nil {
			// A type that only writes itself has chosen what is to come back.
			return layoutOf(a.Type()).encodesItself
		}
		b = converted.Elem()
	}
	c.compare(a, b, in)
	return true
}

package machine

import "reflect"

// atomDepth bounds the search, which may meet a cycle.
const atomDepth = 8

// atom is a string, a run of bytes or a number, whatever its type.
type atom struct {
	text   string
	number float64
}

// atoms are those in a value, but for empty ones.
type atoms map[atom]bool

// addCommand follows no pointer but the first, and enters no map: they may lead to what other goroutines change.
func (s atoms) addCommand(v reflect.Value) { s.add(reflect.Indirect(v), false, atomDepth) }

func (s atoms) addState(v reflect.Value) { s.add(v, true, atomDepth) }

func (s atoms) add(v reflect.Value, inState bool, depth int) {
	if depth--; depth < 0 || !v.IsValid() || isEmpty(v) {
		return
	}
	switch kind := v.Kind(); {
	case v.CanInt():
		s[atom{number: float64(v.Int())}] = true
	case v.CanUint():
		s[atom{number: float64(v.Uint())}] = true
	case v.CanFloat():
		s[atom{number: v.Float()}] = true
	case kind == reflect.String:
		s[atom{text: v.String()}] = true
	case isBytes(v):
		s[atom{text: string(v.Bytes())}] = true
	case kind == reflect.Slice, kind == reflect.Array:
		for i := range v.Len() {
			s.add(v.Index(i), inState, depth)
		}
	case kind == reflect.Struct:
		for i := range v.NumField() {
			s.add(v.Field(i), inState, depth)
		}
	case kind == reflect.Interface, kind == reflect.Pointer && inState && v.CanInterface():
		s.add(v.Elem(), inState, depth)
	case kind == reflect.Map && inState:
		for key, value := range v.Seq2() {
			s.add(key, inState, depth)
			s.add(value, inState, depth)
		}
	}
}

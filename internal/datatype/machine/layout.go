package machine

import (
	"encoding"
	"encoding/json"
	"reflect"
	"slices"
	"strings"
	"sync"
	"time"
)

var (
	timeType   = reflect.TypeFor[time.Time]()
	numberType = reflect.TypeFor[json.Number]()
	isZeroer   = reflect.TypeFor[interface{ IsZero() bool }]()
	// codecs are the interfaces through which a type takes over from encoding/json.
	codecs = []reflect.Type{
		reflect.TypeFor[json.Marshaler](), reflect.TypeFor[json.Unmarshaler](),
		reflect.TypeFor[encoding.TextMarshaler](), reflect.TypeFor[encoding.TextUnmarshaler](),
	}
)

// layout is how encoding/json treats a type.
type layout struct {
	encodesItself bool
	// storesNothing is set for a struct that is stored as {}. It has no state beside which a field could be scratch.
	storesNothing bool
	// fields leaves out those that are tagged as not to be stored.
	fields []field
}

type field struct {
	index int
	// step is its part of a path.
	step   string
	stored bool
	// decidesAbsence is set if the field's own IsZero method may have it left out.
	decidesAbsence bool
}

var layouts sync.Map

func layoutOf(t reflect.Type) *layout {
	l, known := layouts.Load(t)
	if !known {
		l, _ = layouts.LoadOrStore(t, newLayout(t, nil))
	}
	return l.(*layout)
}

// newLayout is also given the structs in which t is embedded, since it may embed a pointer to one of them.
func newLayout(t reflect.Type, outer []reflect.Type) *layout {
	l := &layout{encodesItself: t == numberType || slices.ContainsFunc(codecs, reflect.PointerTo(t).Implements)}
	// A time comes back without its monotonic reading and its zone's name, and is the same time.
	if t.Kind() != reflect.Struct || t == timeType || slices.Contains(outer, t) {
		return l
	}
	l.storesNothing = !l.encodesItself
	for f := range t.Fields() {
		tag := f.Tag.Get("json")
		if tag == "-" {
			continue
		}
		next := field{index: f.Index[0], step: "." + f.Name, stored: f.IsExported()}
		next.decidesAbsence = strings.Contains(tag, ",omitzero") && (f.Type.Implements(isZeroer) || reflect.PointerTo(f.Type).Implements(isZeroer))
		embedded := f.Type
		if embedded.Kind() == reflect.Pointer {
			embedded = embedded.Elem()
		}
		if f.Anonymous && embedded.Kind() == reflect.Struct {
			next.stored = !newLayout(embedded, append(outer, t)).storesNothing
		}
		l.fields, l.storesNothing = append(l.fields, next), l.storesNothing && !next.stored
	}
	return l
}

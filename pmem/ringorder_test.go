package pmem

import "testing"

// A part can be held up between getting its mark and handing in its parcel.
func TestPartsWaitBehindAMarkWhoseParcelIsLate(t *testing.T) {
	r := &ring{}
	late := &parcel{changes: changes("late"), end: Mark(r.stored.Add(4))}
	r.add(&parcel{changes: changes(" second")})
	r.add(&parcel{changes: changes(" third")})
	if r.receive(); len(r.waiting) != 0 {
		t.Fatalf("%q has overtaken", r.waiting)
	}
	r.arrivals.Store(late)
	if r.receive(); string(r.waiting) != "late second third" {
		t.Fatalf("got %q", r.waiting)
	}
}

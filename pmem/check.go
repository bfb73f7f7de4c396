package pmem

import (
	"fmt"
	"math"
)

// maxProblems bounds the list in a Report.
const maxProblems = 1000

// Report is what Check found.
type Report struct {
	Path          string `json:"path"`
	FormatVersion int    `json:"format_version"`
	Registers     int    `json:"registers"`
	Used          int    `json:"used"`
	MaxValue      int    `json:"max_value"`
	// ValueRoom and ValueUsed are those of Usage.
	ValueRoom int64  `json:"value_room"`
	ValueUsed int64  `json:"value_used"`
	Floor     uint64 `json:"floor"`
	// Distrust is that of the Store.
	Distrust string `json:"distrust,omitempty"`
	// Problems are the first 1000 that were found, and Unlisted counts the rest.
	Problems []Problem `json:"problems"`
	Unlisted int       `json:"unlisted,omitempty"`
}

// OK reports whether the file is whole and can be trusted.
func (r Report) OK() bool { return len(r.Problems) == 0 && r.Distrust == "" }

// Problem is one damaged part of a file.
type Problem struct {
	// Part is "header copy", "record copy", "ring block", "directory entry", "free head", "head", "value" or "head and directory entry".
	Part string `json:"part"`
	// Slot is zero for the header, the record, the ring and the config register.
	Slot   Slot  `json:"slot"`
	Offset int64 `json:"offset"`
	// Mendable says that a replica mends it from this file alone. The rest needs the other replicas.
	Mendable bool `json:"mendable"`
	// NeedsClearing says that it is a media error of a DAX device, which no replica can write over.
	NeedsClearing bool `json:"needs_clearing,omitempty"`
}

func (p Problem) String() string {
	owner, remedy := "", "a running replica repairs it from the others"
	switch {
	case p.Slot != configSlot:
		owner = fmt.Sprintf(" of slot %d", p.Slot)
	case p.Part != string(headerPart) && p.Part != string(recordPart) && p.Part != string(ringPart):
		owner = " of the config register"
	}
	if p.Mendable {
		remedy = "nothing is lost, and a running replica mends it"
	}
	if p.NeedsClearing {
		remedy = "it cannot be read: " + clearErrorsRemedy
	}
	return fmt.Sprintf("damaged %s%s at byte %d; %s", p.Part, owner, p.Offset, remedy)
}

type part string

const (
	headerPart       part = "header copy"
	recordPart       part = "record copy"
	ringPart         part = "ring block"
	entryPart        part = "directory entry"
	freeHeadPart     part = "free head"
	headPart         part = "head"
	valuePart        part = "value"
	headAndEntryPart part = "head and directory entry"
)

func (s *Store) note(p part, slot Slot, off int64) {
	switch r := s.report; {
	case r == nil:
	case len(r.Problems) == maxProblems:
		r.Unlisted++
	default:
		lost := p == headPart || p == valuePart || p == headAndEntryPart
		stuck := s.medium.Traits().KeepsErrors && s.medium.Load(make([]byte, 1), off) != nil
		r.Problems = append(r.Problems, Problem{Part: string(p), Slot: slot, Offset: off, Mendable: !lost && !stuck, NeedsClearing: stuck})
	}
}

// Check verifies a data file that no replica has open, and changes nothing.
// Damage goes into the report. A file that cannot be opened at all is an error.
func Check(path string) (Report, error) {
	s, err := OpenReadOnly(path)
	if err != nil {
		return Report{}, err
	}
	usage := s.Usage()
	s.report = &Report{
		Path: path, FormatVersion: int(s.header.version), Registers: s.Slots(), Used: s.Used(), MaxValue: s.MaxValue(),
		ValueRoom: usage.ValueRoom, ValueUsed: usage.ValueUsed, Floor: s.Floor(), Distrust: s.Distrust(), Problems: []Problem{},
	}
	for _, off := range s.ringDamage {
		s.note(ringPart, configSlot, off)
	}
	for _, d := range s.Damage() {
		if d.HashKnown || d.Config {
			s.note(headPart, d.Slot, s.layout.headAt(d.Slot))
		} else {
			s.note(headAndEntryPart, d.Slot, s.layout.headAt(d.Slot))
		}
	}
	s.Scrub(math.MaxInt / auditedPerSector)
	return *s.report, s.Close()
}

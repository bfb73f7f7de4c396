package units

import (
	"fmt"
	"strconv"
	"strings"
	"unicode"
)

// maxCPU is the highest number that a thread's affinity has room for.
const maxCPU = 1023

// CPUs are numbers and ranges, as taskset takes them: 2,4-7.
type CPUs []int

// UnmarshalText reads such a list, which may be empty.
func (c *CPUs) UnmarshalText(text []byte) error {
	*c = nil
	for part := range strings.FieldsFuncSeq(string(text), func(r rune) bool { return r == ',' || unicode.IsSpace(r) }) {
		from, to, isRange := strings.Cut(part, "-")
		if !isRange {
			to = from
		}
		first, firstErr := strconv.Atoi(from)
		last, lastErr := strconv.Atoi(to)
		if firstErr != nil || lastErr != nil || first > last || last > maxCPU {
			return fmt.Errorf("%q is not a list of CPUs; write numbers and ranges from 0 to %d, such as 2,4-7", text, maxCPU)
		}
		for cpu := first; cpu <= last; cpu++ {
			*c = append(*c, cpu)
		}
	}
	return nil
}

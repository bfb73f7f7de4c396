// Package units reads sizes, counts and durations as people type them.
package units

import (
	"errors"
	"fmt"
	"math"
	"math/big"
	"regexp"
	"strconv"
	"strings"
	"unicode"
)

// Size is a number of bytes. Every multiple is binary, as is usual for memory:
// 4k, 4 kB and 4KiB are all 4096.
type Size int

// Count is a number of things. 4k is 4000, 1M is a million, and 64Ki is 65536.
type Count int

var (
	sizeUnits = map[string]int64{
		"": 1, "b": 1, "byte": 1, "bytes": 1,
		"k": 1 << 10, "kb": 1 << 10, "ki": 1 << 10, "kib": 1 << 10,
		"m": 1 << 20, "mb": 1 << 20, "mi": 1 << 20, "mib": 1 << 20,
		"g": 1 << 30, "gb": 1 << 30, "gi": 1 << 30, "gib": 1 << 30,
		"t": 1 << 40, "tb": 1 << 40, "ti": 1 << 40, "tib": 1 << 40,
	}
	countUnits = map[string]int64{"": 1, "k": 1e3, "m": 1e6, "g": 1e9, "ki": 1 << 10, "mi": 1 << 20, "gi": 1 << 30}

	plain   = regexp.MustCompile(`^\d+(_\d+)*$`)
	grouped = regexp.MustCompile(`^[1-9]\d{0,2}((,\d{3})+|( \d{3})+|('\d{3})+)$`)
	// Three decimals are left out: 1.500 is fifteen hundred in much of the world.
	fraction   = regexp.MustCompile(`^\d+\.(\d{1,2}|\d{4,9})$`)
	separators = strings.NewReplacer("_", "", ",", "", " ", "", "'", "")
)

// UnmarshalText reads a size such as 4096, 4k, 4KiB or 4 kB.
func (s *Size) UnmarshalText(text []byte) error {
	n, err := parse(string(text), sizeUnits)
	if err != nil {
		return fmt.Errorf("%q %w; write a size such as 4096, 4k or 4KiB", text, err)
	}
	*s = Size(n)
	return nil
}

// UnmarshalText reads a count such as 65536, 64Ki, 1M or 1_000_000.
func (c *Count) UnmarshalText(text []byte) error {
	n, err := parse(string(text), countUnits)
	if err != nil {
		return fmt.Errorf("%q %w; write a count, not bytes, such as 65536, 100k, 1M or 1_000_000", text, err)
	}
	*c = Count(n)
	return nil
}

// String is exact, and reads back as the same size.
func (s Size) String() string {
	for i, unit := range []string{"GiB", "MiB", "KiB"} {
		if scale := Size(1) << (30 - 10*i); s != 0 && s%scale == 0 {
			return strconv.Itoa(int(s/scale)) + unit
		}
	}
	return strconv.Itoa(int(s)) + "B"
}

// Rounded gives a size to three or four digits, for people to read.
func Rounded(bytes int64) string {
	for i, unit := range []string{"TiB", "GiB", "MiB", "KiB"} {
		if n := float64(bytes) / float64(int64(1)<<(40-10*i)); n >= 1 {
			return strconv.FormatFloat(n, 'f', max(2-int(math.Log10(n)), 0), 64) + unit
		}
	}
	return strconv.FormatInt(bytes, 10) + "B"
}

func parse(text string, units map[string]int64) (int, error) {
	// Text pasted from a document has no-break and thin spaces.
	text = strings.Join(strings.Fields(text), " ")
	digits := strings.TrimRightFunc(text, unicode.IsLetter)
	unit := text[len(digits):]
	digits = strings.TrimSpace(digits)

	switch {
	case digits == "" || strings.Trim(digits, "0123456789_,.' ") != "":
		return 0, errors.New("is not a number from zero up")
	case plain.MatchString(digits), fraction.MatchString(digits):
	case grouped.MatchString(digits) && (unit == "" || strings.Count(digits, ",") != 1):
	default:
		return 0, errors.New("is ambiguous, as its separator may mark thousands or decimals")
	}
	scale, known := units[strings.ToLower(unit)]
	if !known {
		return 0, fmt.Errorf("has the unknown unit %q", unit)
	}
	n, _ := new(big.Rat).SetString(separators.Replace(digits))
	n.Mul(n, big.NewRat(scale, 1))
	switch {
	case !n.IsInt():
		return 0, errors.New("is not a whole number")
	case n.Num().Cmp(big.NewInt(math.MaxInt)) > 0:
		return 0, errors.New("is too large")
	}
	return int(n.Num().Int64()), nil
}

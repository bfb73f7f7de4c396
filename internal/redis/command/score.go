package command

import (
	"bytes"
	"errors"
	"math"
	"strconv"
)

// readDouble reads all of text as C's strtod does, but for leading spaces and NaN.
// A number that is out of range comes as infinity or zero.
func readDouble(text []byte) (f float64, inRange, ok bool) {
	digits, exponents := bytes.TrimLeft(text, "+-"), "eE"
	if len(digits) > 2 && Is(digits[:2], "0x") {
		// Go wants an exponent here, and allows underscores.
		if digits, exponents = digits[2:], "pP"; !bytes.ContainsAny(digits, exponents) {
			text = append(bytes.Clone(text), "p0"...)
		}
	}
	f, err := strconv.ParseFloat(string(text), 64)
	if err != nil && !errors.Is(err, strconv.ErrRange) || math.IsNaN(f) || bytes.ContainsRune(text, '_') {
		return 0, false, false
	}
	if at := bytes.IndexAny(digits, exponents); at >= 0 {
		digits = digits[:at]
	}
	underflow := f == 0 && len(bytes.Trim(digits, "0.")) > 0
	return f, err == nil && !underflow, true
}

func parseScore(arg []byte) (score float64, ok bool) {
	score, inRange, ok := readDouble(arg)
	return score, ok && inRange
}

// appendScore is C's %.17g.
func appendScore(dst []byte, f float64) []byte {
	switch {
	case math.IsNaN(f):
		return append(dst, "nan"...)
	case math.IsInf(f, 1):
		return append(dst, "inf"...)
	case math.IsInf(f, -1):
		return append(dst, "-inf"...)
	}
	return strconv.AppendFloat(dst, f, 'g', 17, 64)
}

func (w *Writer) score(f float64) {
	var room [32]byte
	w.double(string(appendScore(room[:0], f)))
}

// scoreOrNull writes null for a member that is not there.
func (w *Writer) scoreOrNull(f float64) {
	if math.IsNaN(f) {
		w.Null()
	} else {
		w.score(f)
	}
}

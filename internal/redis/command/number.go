package command

import (
	"math"
	"math/big"
	"regexp"
	"strings"
)

// ParseInt reads an integer as strictly as Redis: no spaces, plus sign or leading zeros.
func ParseInt(b []byte) (n int64, ok bool) {
	if len(b) == 1 && b[0] == '0' {
		return 0, true
	}
	negative := len(b) > 0 && b[0] == '-'
	if negative {
		b = b[1:]
	}
	if len(b) == 0 || len(b) > 19 || b[0] == '0' {
		return 0, false
	}
	var size uint64
	for _, c := range b {
		if c < '0' || c > '9' {
			return 0, false
		}
		size = size*10 + uint64(c-'0')
	}
	if negative {
		return -int64(size), size <= 1<<63
	}
	return int64(size), size <= math.MaxInt64
}

func addInts(a, b int64) (sum int64, ok bool) {
	sum = a + b
	return sum, (sum > a) == (b > 0)
}

// Is reports whether arg is the given lower-case word, in any letter case.
func Is(arg []byte, word string) bool {
	if len(arg) != len(word) {
		return false
	}
	for i, c := range arg {
		if lower(c) != word[i] {
			return false
		}
	}
	return true
}

func lower(c byte) byte {
	if 'A' <= c && c <= 'Z' {
		return c + 'a' - 'A'
	}
	return c
}

// Redis adds floats as x86's long double, which this describes.
const (
	floatPrecision = 64
	floatMaxExp    = 16384
	floatMinExp    = -16445
	floatMaxText   = 5 << 10
	floatDecimals  = 17
)

var floatSyntax = regexp.MustCompile(`^[+-]?(inf(inity)?|(\d+\.?\d*|\.\d+)(e[+-]?\d+)?|0x([\da-f]+\.?[\da-f]*|\.[\da-f]+)(p[+-]?\d+)?)$`)

func parseFloat(b []byte) (*big.Float, bool) {
	if len(b) >= floatMaxText {
		return nil, false
	}
	folded := make([]byte, len(b))
	for i, c := range b {
		folded[i] = lower(c)
	}
	if !floatSyntax.Match(folded) {
		return nil, false
	}
	text := strings.TrimSuffix(string(folded), "inity")
	f, _, err := big.ParseFloat(text, 0, floatPrecision, big.ToNearestEven)
	if err != nil {
		return nil, false
	}
	if f.IsInf() {
		return f, strings.HasSuffix(text, "inf")
	}
	exp := f.MantExp(nil)
	return f, floatMinExp <= exp && exp <= floatMaxExp
}

// appendSum adds the text of a+b to dst, unless the sum is not finite.
func appendSum(dst []byte, a, b *big.Float) ([]byte, bool) {
	if a.IsInf() || b.IsInf() {
		return dst, false
	}
	sum := new(big.Float).SetPrec(floatPrecision).Add(a, b)
	switch exp := sum.MantExp(nil); {
	case exp > floatMaxExp:
		return dst, false
	case exp < -4*floatDecimals:
		// Printing would take long to find only zeros.
		return append(dst, '0'), true
	}
	text := strings.TrimSuffix(strings.TrimRight(sum.Text('f', floatDecimals), "0"), ".")
	if text == "-0" {
		text = "0"
	}
	return append(dst, text...), true
}

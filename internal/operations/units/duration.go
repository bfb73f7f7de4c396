package units

import (
	"errors"
	"fmt"
	"math/big"
	"regexp"
	"strings"
	"time"
)

const day = 24 * time.Hour

var (
	timeUnits = map[time.Duration]string{
		time.Nanosecond:  "ns nsec nanosecond nanoseconds",
		time.Microsecond: "us µs μs usec microsecond microseconds",
		time.Millisecond: "ms msec millis millisecond milliseconds",
		time.Second:      "s sec secs second seconds",
		time.Minute:      "m min mins minute minutes",
		time.Hour:        "h hr hrs hour hours",
		day:              "d day days",
		7 * day:          "w week weeks",
	}
	timePart = regexp.MustCompile(`^(\d+(?:\.\d+)?|\.\d+) ?(\pL+) ?`)
)

// ParseDuration reads what Go reads, and also 2S, 5 min, 1d and 1h 30m. A day has 24 hours.
func ParseDuration(text string) (time.Duration, error) {
	tidy := strings.Join(strings.Fields(text), " ")
	if d, err := time.ParseDuration(tidy); err == nil {
		return d, nil
	}
	rest, negative := strings.CutPrefix(tidy, "-")
	d, err := sumOfParts(rest)
	if err != nil {
		return 0, fmt.Errorf("%q %w; write a duration such as 500ms, 30s, 5m, 2h or 1d", text, err)
	}
	if negative {
		d = -d
	}
	return d, nil
}

func sumOfParts(text string) (time.Duration, error) {
	if plain.MatchString(text) || fraction.MatchString(text) {
		return 0, errors.New("has no unit")
	}
	sum := new(big.Rat)
	for more := true; more; more = text != "" {
		part := timePart.FindStringSubmatch(text)
		if part == nil {
			return 0, errors.New("is not a number with a unit")
		}
		scale, err := timeUnit(part[2])
		if err != nil {
			return 0, err
		}
		n, _ := new(big.Rat).SetString(part[1])
		sum.Add(sum, n.Mul(n, big.NewRat(int64(scale), 1)))
		text = text[len(part[0]):]
	}
	nanoseconds := new(big.Int).Quo(sum.Num(), sum.Denom())
	if !nanoseconds.IsInt64() {
		return 0, errors.New("is too long")
	}
	return time.Duration(nanoseconds.Int64()), nil
}

func timeUnit(name string) (time.Duration, error) {
	// To systemd it is a month, and a key that should last one must not go after a minute.
	if name == "M" {
		return 0, errors.New("is ambiguous, as M may be minutes or months")
	}
	for scale, names := range timeUnits {
		for known := range strings.FieldsSeq(names) {
			if strings.EqualFold(name, known) {
				return scale, nil
			}
		}
	}
	return 0, fmt.Errorf("has the unknown unit %q", name)
}

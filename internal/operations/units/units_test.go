package units

import (
	"strings"
	"testing"
	"time"
)

func TestSizesAsPeopleTypeThem(t *testing.T) {
	for text, want := range map[string]Size{
		"4096": 4096, "4k": 4096, "4K": 4096, "4KiB": 4096, "4 kB": 4096, "4\u00a0kB": 4096, " 4kb\r": 4096,
		"1M": 1 << 20, "1.5k": 1536, "1_000": 1000, "4,096": 4096, "512 bytes": 512, "010": 10, "0": 0,
	} {
		var got, again Size
		if err := got.UnmarshalText([]byte(text)); err != nil || got != want {
			t.Errorf("%q = %d, %v; want %d", text, got, err, want)
		}
		if err := again.UnmarshalText([]byte(want.String())); err != nil || again != want {
			t.Errorf("%d prints as %q, which reads as %d, %v", want, want, again, err)
		}
	}
}

func TestCountsAsPeopleTypeThem(t *testing.T) {
	for text, want := range map[string]Count{
		"4096": 4096, "4k": 4000, "64Ki": 65536, "1M": 1e6, "2.5m": 25e5,
		"1_000_000": 1e6, "1,000,000": 1e6, "1 000 000": 1e6, "1'000'000": 1e6,
	} {
		var got Count
		if err := got.UnmarshalText([]byte(text)); err != nil || got != want {
			t.Errorf("%q = %d, %v; want %d", text, got, err, want)
		}
	}
}

func TestRefusalsNameTheCause(t *testing.T) {
	for text, want := range map[string]string{
		"": "not a number", "k": "not a number", "-1": "not a number", "0x10": "not a number", "1e6": "not a number",
		"1.000": "ambiguous", "1,5k": "ambiguous", "1,500k": "ambiguous", "1.000.000": "ambiguous", "1 2": "ambiguous",
		"1.5": "whole", "4GiB": "not bytes", "4x": "unknown unit", "99999999999999999999": "too large",
	} {
		var n Count
		if err := n.UnmarshalText([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q = %d, %v; want an error with %q", text, n, err, want)
		}
	}
}

func TestDurationsAsPeopleTypeThem(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"0": 0, "1.500s": 1500 * time.Millisecond, "2S": 2 * time.Second, " 500 MS\r": 500 * time.Millisecond, "50 µs": 50 * time.Microsecond,
		"5\u00a0min": 5 * time.Minute, "1h 30m": 90 * time.Minute, "1d": 24 * time.Hour, "1.5 Days": 36 * time.Hour, "-1w1d": -192 * time.Hour,
	} {
		if got, err := ParseDuration(text); err != nil || got != want {
			t.Errorf("%q = %v, %v; want %v", text, got, err, want)
		}
	}
	for text, want := range map[string]string{
		"": "not a number", "30": "no unit", "1,5s": "not a number", "1h30": "not a number", "1M": "ambiguous", "1y": "unknown unit", "999999d": "too long",
	} {
		if got, err := ParseDuration(text); err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), "30s") {
			t.Errorf("%q = %v, %v; want an error with %q and an example", text, got, err, want)
		}
	}
}

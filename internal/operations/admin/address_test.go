package admin

import (
	"slices"
	"strings"
	"testing"
)

func TestAddressesAsPeopleTypeThem(t *testing.T) {
	got, err := HostPorts(7, "a:1, b", "10.0.0.1 ::1,[::2],[::3]:4,", ":5\r\n")
	if want := []string{"a:1", "b:7", "10.0.0.1:7", "[::1]:7", "[::2]:7", "[::3]:4", ":5"}; err != nil || !slices.Equal(got, want) {
		t.Errorf("%q, %v", got, err)
	}
	for _, bad := range []string{"", "6380", "a:", "a:65536", "a:b", "a:1:2", "redis://a:1", "10.0.0:1", "a:1,b:2"} {
		if got, err := HostPort(bad, 7); err == nil {
			t.Errorf("%q was read as %q", bad, got)
		}
	}
}

func TestEndpointsAsPeopleTypeThem(t *testing.T) {
	e, err := ParseEndpoint("6381, REDISS://:p%2Cw@a:1/0 rediss://default:p%2Cw@[::1],b")
	if want := []string{"127.0.0.1:6381", "a:1", "[::1]:6380", "b:6380"}; err != nil || !slices.Equal(e.Addrs, want) || e.Password != "p,w" || e.TLS == nil {
		t.Errorf("%+v, %v", e, err)
	}
	if e, err := ParseEndpoint("redis://a:1"); err != nil || e.TLS != nil || e.Password != "" {
		t.Errorf("%+v, %v", e, err)
	}
	for _, bad := range []string{
		",", "65536", "http://a", "redis://", "redis://a/1", "redis://a?ssl=true", "redis://a,rediss://b", "redis://:secret@a,redis://b",
		"redis://secret@a", "redis://:secret,secret@a", "redis://:1,secret@a", "redis://:secret%@a", "secret@a",
	} {
		if e, err := ParseEndpoint(bad); err == nil || strings.Contains(err.Error(), "secret") {
			t.Errorf("%q was read as %+v, %v", bad, e, err)
		}
	}
}

package admin

import (
	"slices"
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

package fabric_test

import (
	"testing"

	"github.com/rmwpaxos/rmwpaxos/fabric"
)

var addrTexts = []string{"", "udp/10.0.0.1:7947", "udp/[fe80::1%3]:1", "verbs/192.0.2.1/0/17", "verbs/fe80::2/9/16777215"}

func TestAddrText(t *testing.T) {
	var addr fabric.Addr
	for _, text := range addrTexts {
		if err := addr.UnmarshalText([]byte(text)); err != nil || addr.String() != text {
			t.Errorf("%q became %q, %v", text, addr, err)
		}
	}
	for _, text := range []string{"udp/", "udp/host:1", "tcp/10.0.0.1:1", "verbs/::1/0", "verbs/::1/65536/1", "verbs/::1/0/16777216"} {
		wantError(t, addr.UnmarshalText([]byte(text)), text, "want udp/IP:PORT")
	}
}

// FuzzAddr checks that whatever one form accepts, both forms carry unchanged.
func FuzzAddr(f *testing.F) {
	for _, text := range addrTexts {
		var addr fabric.Addr
		if err := addr.UnmarshalText([]byte(text)); err != nil {
			f.Fatal(err)
		}
		data, _ := addr.MarshalBinary()
		f.Add(data)
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		var addr, fromText, fromBinary fabric.Addr
		if addr.UnmarshalText(input) != nil && addr.UnmarshalBinary(input) != nil {
			return
		}
		data, _ := addr.MarshalBinary()
		if fromText.UnmarshalText([]byte(addr.String())) != nil || fromBinary.UnmarshalBinary(data) != nil || fromText != addr || fromBinary != addr {
			t.Errorf("%s came back as %s and %s", addr, fromText, fromBinary)
		}
	})
}

package resp

import (
	"context"
	"io"
	"strings"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// forgetful applies each request to an absent value, so that only the server is measured.
type forgetful struct{ register.Engine }

func (forgetful) Do(_ context.Context, requests []*register.Request) {
	for _, r := range requests {
		_, r.Wrote = r.Op.Apply(register.Value{}, register.Env{})
	}
}

func pipelined(t testing.TB, depth int) (exchange func()) {
	p := start(t, Config{Engine: forgetful{}}).connect()
	requests := []byte(strings.Repeat(encode("INCR", "counter:000000000001"), depth))
	replies := make([]byte, depth*len(":1\r\n"))
	return func() {
		_, err := p.Write(requests)
		if err == nil {
			_, err = io.ReadFull(p.Conn, replies)
		}
		if err != nil {
			t.Fatal(err)
		}
	}
}

func TestServingDoesNotAllocate(t *testing.T) {
	if n := testing.AllocsPerRun(500, pipelined(t, 32)); n > 0 {
		t.Errorf("%v allocations for 32 commands", n)
	}
}

func BenchmarkIncrPipelinedBy32(b *testing.B) {
	exchange := pipelined(b, 32)
	b.ReportAllocs()
	for b.Loop() {
		exchange()
	}
}

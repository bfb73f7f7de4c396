package resp

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/redis/command"
)

// parse feeds a stream to the parser, step bytes at a time.
func parse(stream []byte, step int) (requests [][][]byte, err error) {
	stream = bytes.Clone(stream)
	f := framer{maxSize: maxRequest, maxArgs: maxArgs}
	for arrived := 0; ; {
		size, count, err := f.frame(stream[:arrived])
		switch {
		case err != nil, size == 0 && arrived == len(stream):
			return requests, err
		case size == 0:
			arrived = min(arrived+step, len(stream))
			continue
		}
		args, err := split(nil, stream[:size])
		if err != nil {
			return requests, err
		}
		if len(args) > count {
			panic("more arguments than were charged for")
		}
		requests, stream, arrived = append(requests, args), stream[size:], arrived-size
	}
}

var streams = map[string]string{
	"*2\r\n$3\r\nGET\r\n$0\r\n\r\n*1\r\n$2\r\n\r\n\r\n": `[["GET" ""] ["\r\n"]] <nil>`,
	"*0\r\n*-1\r\n\r\n  a\tb \nunfinished":              `[[] [] [] ["a" "b"]] <nil>`,
	`x"a\x41\n\"" 'b\'\n' ""` + "\r\n":                  `[["xaA\n\"" "b'\\n" ""]] <nil>`,
	"\"a\"b\r\n":                                        "unbalanced quotes",
	"'a\r\n":                                            "unbalanced quotes",
	"*x\r\n":                                            "invalid multibulk length",
	"*11111111111111111111111":                          "invalid multibulk length",
	"*2147483647\r\n":                                   "the limit is 65536 arguments",
	"*1\r\n$4294967296\r\n":                             "the limit is 2097152 bytes",
	"*1\r\n$9223372036854775807\r\n":                    "the limit is 2097152 bytes",
	"*1\r\n$-1\r\n":                                     "invalid bulk length",
	"*1\r\n:1\r\n":                                      "expected '$', got ':'",
	"*1\r\n$1\r\nab\r\n":                                "expected CRLF",
}

func TestParser(t *testing.T) {
	for stream, want := range streams {
		requests, err := parse([]byte(stream), 1)
		if got := fmt.Sprintf("%q %v", requests, err); !strings.Contains(got, want) {
			t.Errorf("%q gives %s, want %s", stream, got, want)
		}
	}
	if _, err := parse(make([]byte, maxInline), 1); err == nil {
		t.Error("an endless line was accepted")
	}
}

// FuzzParser checks that the result does not depend on how the bytes arrive, and survives encoding.
func FuzzParser(f *testing.F) {
	for stream := range streams {
		f.Add([]byte(stream))
	}
	f.Fuzz(func(t *testing.T, stream []byte) {
		whole, wholeErr := parse(stream, len(stream))
		trickled, trickledErr := parse(stream, 1)
		if fmt.Sprint(whole, wholeErr) != fmt.Sprint(trickled, trickledErr) {
			t.Fatalf("whole: %q %v; trickled: %q %v", whole, wholeErr, trickled, trickledErr)
		}
		var encoded string
		for _, request := range whole {
			var args []string
			for _, arg := range request {
				args = append(args, string(arg))
			}
			encoded += encode(args...)
		}
		if again, err := parse([]byte(encoded), len(encoded)); err != nil || fmt.Sprint(again) != fmt.Sprint(whole) {
			t.Fatalf("%q became %q, %v", whole, again, err)
		}
	})
}

func TestShortHeadersReadAsStrictlyAsLongOnes(t *testing.T) {
	for _, number := range []string{"0", "7", "10", "99", "100", "-1", "00", "01", "-0", "+1", "/", ":", "1/", "1:", ""} {
		for _, ending := range []string{"\r\n", "\rx"} {
			want, valid := command.ParseInt([]byte(number))
			valid = valid && ending == "\r\n"
			n, end, ok := header([]byte("$" + number + ending + "rest"))
			if ok != valid || ok && (n != want || end != len(number)+3) {
				t.Errorf("%q reads as %d, %d, %v", number+ending, n, end, ok)
			}
		}
	}
}

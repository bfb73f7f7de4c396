package resp

import (
	"bytes"
	"fmt"
	"strconv"

	"github.com/rmwpaxos/rmwpaxos/internal/redis/command"
)

// protocolError ends a connection, since the next request cannot be found.
func protocolError(format string, args ...any) error {
	return command.Refusal("ERR Protocol error: " + fmt.Sprintf(format, args...))
}

var errHTTP = protocolError("this is the Redis port, and the request looks like HTTP")

// framer finds the end of a request. It resumes where it stopped, so that a
// request costs the same however slowly it comes.
type framer struct {
	maxSize, maxArgs int

	// at is how far the request has been checked. Of its count arguments, left are to come.
	at, count, left int
}

// frame returns the size of the request that starts data, or zero if it is not
// whole yet, and an upper bound on its number of arguments.
func (f *framer) frame(data []byte) (size, count int, err error) {
	if len(data) == 0 {
		return 0, 0, nil
	}
	if data[0] != '*' {
		return f.frameInline(data)
	}
	if f.at == 0 {
		n, end, ok := header(data)
		switch {
		case !ok:
			return 0, 0, protocolError("invalid multibulk length")
		case end == 0:
			return 0, 0, nil
		case n > int64(f.maxArgs):
			return 0, 0, protocolError("invalid multibulk length: the limit is %d arguments%s", f.maxArgs, f.limitNote())
		}
		f.at, f.count, f.left = end, int(max(n, 0)), int(max(n, 0))
	}
	for ; f.left > 0; f.left-- {
		size, err := f.frameBulk(data[f.at:])
		if size == 0 {
			return 0, 0, err
		}
		f.at += size
	}
	size, f.at = f.at, 0
	return size, f.count, nil
}

func (f *framer) frameBulk(data []byte) (size int, err error) {
	if len(data) == 0 {
		return 0, nil
	}
	if data[0] != '$' {
		return 0, protocolError("expected '$', got '%s'", data[:1])
	}
	n, end, ok := header(data)
	switch {
	case !ok || n < 0:
		return 0, protocolError("invalid bulk length")
	case end == 0:
		return 0, nil
	case n > int64(f.maxSize-f.at-end-2):
		return 0, protocolError("invalid bulk length: the limit is %d bytes for a request%s", f.maxSize, f.limitNote())
	}
	if size = end + int(n) + 2; len(data) < size {
		return 0, nil
	}
	if data[size-2] != '\r' || data[size-1] != '\n' {
		return 0, protocolError("expected CRLF after %d bytes of bulk data", n)
	}
	return size, nil
}

func (f *framer) frameInline(data []byte) (size, count int, err error) {
	data = data[:min(len(data), maxInline, f.maxSize)]
	if end := bytes.IndexByte(data[f.at:], '\n'); end >= 0 {
		size, f.at = f.at+end+1, 0
		return size, size / 2, nil
	}
	if f.at = len(data); f.at == min(maxInline, f.maxSize) {
		return 0, 0, protocolError("too big inline request: the limit is %d bytes%s", f.at, f.limitNote())
	}
	return 0, 0, nil
}

func (f *framer) limitNote() string {
	if f.maxSize < maxRequest {
		return " before AUTH"
	}
	return ""
}

// header reads the number after a type byte. The end is zero if the line is not whole yet.
func header(data []byte) (n int64, end int, ok bool) {
	if len(data) >= len("$10\r\n") {
		// Most numbers have one or two digits.
		switch first, second := data[1]-'0', data[2]-'0'; {
		case first > 9:
		case data[2] == '\r':
			return int64(first), 4, data[3] == '\n'
		case first > 0 && second <= 9 && data[3] == '\r':
			return int64(10*first + second), 5, data[4] == '\n'
		}
	}
	const longest = len("*-9223372036854775808\r")
	for i := 1; i < longest; i++ {
		if i+1 >= len(data) {
			return 0, 0, true
		}
		if data[i] == '\r' {
			n, ok = command.ParseInt(data[1:i])
			return n, i + 2, ok && data[i+1] == '\n'
		}
	}
	return 0, 0, false
}

// split appends the arguments of a framed request to args. They alias the request.
func split(args [][]byte, request []byte) ([][]byte, error) {
	if request[0] != '*' {
		return splitInline(args, request)
	}
	_, at, _ := header(request)
	for at < len(request) {
		n, end, _ := header(request[at:])
		start, stop := at+end, at+end+int(n)
		args, at = append(args, request[start:stop:stop]), stop+2
	}
	return args, nil
}

func isSpace(c byte) bool { return c == ' ' || '\t' <= c && c <= '\r' }

// splitInline undoes the quoting in place.
func splitInline(args [][]byte, line []byte) ([][]byte, error) {
	if looksLikeHTTP(line) {
		return args, errHTTP
	}
	for {
		for len(line) > 0 && isSpace(line[0]) {
			line = line[1:]
		}
		if len(line) == 0 {
			return args, nil
		}
		end := bytes.IndexAny(line, " \t\r\n\"'")
		word, rest := line[:end], line[end:]
		if !isSpace(rest[0]) {
			if word, rest = unquote(word, rest); len(rest) == 0 || !isSpace(rest[0]) {
				return args, protocolError("unbalanced quotes in request")
			}
		}
		args, line = append(args, word[:len(word):len(word)]), rest
	}
}

// unquote appends to word the quotation that starts text. The rest is empty if it has no end.
func unquote(word, text []byte) (unquoted, rest []byte) {
	quote := text[0]
	for i := 1; i < len(text); i++ {
		c := text[i]
		if c == quote {
			return word, text[i+1:]
		}
		if c == '\\' && i+1 < len(text) && (quote == '"' || text[i+1] == quote) {
			var size int
			c, size = unescape(text[i+1:])
			i += size
		}
		word = append(word, c)
	}
	return word, nil
}

func unescape(text []byte) (c byte, size int) {
	if text[0] == 'x' && len(text) >= 3 {
		if n, err := strconv.ParseUint(string(text[1:3]), 16, 8); err == nil {
			return byte(n), 3
		}
	}
	if i := bytes.IndexByte([]byte("nrtba"), text[0]); i >= 0 {
		return "\n\r\t\b\a"[i], 1
	}
	return text[0], 1
}

// looksLikeHTTP catches a web page that makes a browser post commands to this
// port. It goes by the first line, whatever the method, so that nothing has run.
func looksLikeHTTP(line []byte) bool {
	line = bytes.TrimSpace(line)
	first, _, _ := bytes.Cut(line, []byte(" "))
	last := line[bytes.LastIndexByte(line, ' ')+1:]
	return command.Is(first, "post") || command.Is(first, "host:") ||
		len(last) == len("HTTP/1.1") && bytes.HasPrefix(last, []byte("HTTP/"))
}

package command

import (
	"bytes"
	"strconv"
)

// Writer appends replies to Buf, in RESP2 or RESP3.
type Writer struct {
	Buf   []byte
	RESP3 bool
}

func (w *Writer) header(kind byte, n int64) {
	w.Buf = append(strconv.AppendInt(append(w.Buf, kind), n, 10), '\r', '\n')
}

// line turns line ends into spaces, so that a user's text cannot pass for another reply.
func (w *Writer) line(kind byte, text string) {
	w.Buf = append(w.Buf, kind)
	for i := range len(text) {
		c := text[i]
		if c == '\r' || c == '\n' {
			c = ' '
		}
		w.Buf = append(w.Buf, c)
	}
	w.Buf = append(w.Buf, '\r', '\n')
}

// OK writes the usual status.
func (w *Writer) OK() { w.Buf = append(w.Buf, "+OK\r\n"...) }

// Status writes a simple string.
func (w *Writer) Status(text string) { w.line('+', text) }

// Error writes an error, whose first word is its code.
func (w *Writer) Error(text string) { w.line('-', text) }

// Int writes an integer.
func (w *Writer) Int(n int64) { w.header(':', n) }

// digits is Int for an integer that is text already.
func (w *Writer) digits(text []byte) { w.Buf = append(append(append(w.Buf, ':'), text...), '\r', '\n') }

// Flag writes 1 or 0.
func (w *Writer) Flag(set bool) {
	if set {
		w.Int(1)
	} else {
		w.Int(0)
	}
}

func (w *Writer) boolean(set bool) {
	switch {
	case !w.RESP3:
		w.Flag(set)
	case set:
		w.line('#', "t")
	default:
		w.line('#', "f")
	}
}

func (w *Writer) double(text string) {
	if w.RESP3 {
		w.line(',', text)
	} else {
		w.Text(text)
	}
}

// Bulk writes a binary-safe string.
func (w *Writer) Bulk(b []byte) {
	w.header('$', int64(len(b)))
	w.Buf = append(append(w.Buf, b...), '\r', '\n')
}

// Text is Bulk for a string.
func (w *Writer) Text(s string) { w.Bulk([]byte(s)) }

// Verbatim writes text that is meant to be shown as it is.
func (w *Writer) Verbatim(s string) {
	if !w.RESP3 {
		w.Text(s)
		return
	}
	w.header('=', int64(len("txt:")+len(s)))
	w.Buf = append(append(append(w.Buf, "txt:"...), s...), '\r', '\n')
}

// Null writes a missing string.
func (w *Writer) Null() { w.null('$') }

func (w *Writer) nullArray() { w.null('*') }

func (w *Writer) null(kind byte) {
	if w.RESP3 {
		w.Buf = append(w.Buf, "_\r\n"...)
	} else {
		w.header(kind, -1)
	}
}

// Array announces n elements.
func (w *Writer) Array(n int) { w.header('*', int64(n)) }

// Set announces n elements in no order.
func (w *Writer) Set(n int) {
	if w.RESP3 {
		w.header('~', int64(n))
	} else {
		w.Array(n)
	}
}

// Map announces n pairs.
func (w *Writer) Map(n int) {
	if w.RESP3 {
		w.header('%', int64(n))
	} else {
		w.Array(2 * n)
	}
}

// pairs announces n pairs in order, each of which starts with pair. RESP2 has them in one flat array.
func (w *Writer) pairs(n int) {
	if !w.RESP3 {
		n *= 2
	}
	w.Array(n)
}

func (w *Writer) pair() {
	if w.RESP3 {
		w.Array(2)
	}
}

// replay writes an update's reply that was recorded in RESP3. It reports whether that was well formed.
func (w *Writer) replay(recorded []byte) bool {
	for len(recorded) > 0 {
		line, rest, found := bytes.Cut(recorded, []byte("\r\n"))
		if !found || len(line) == 0 {
			return false
		}
		n, _ := ParseInt(line[1:])
		switch line[0] {
		case '_':
			w.Null()
		case '#':
			w.boolean(string(line) == "#t")
		case ',':
			w.double(string(line[1:]))
		case '~':
			w.Set(int(n))
		case '%':
			w.Map(int(n))
		case '$':
			if n < 0 || n > int64(len(rest))-2 {
				return false
			}
			w.Bulk(rest[:n])
			rest = rest[n+2:]
		default:
			w.Buf = append(w.Buf, recorded[:len(line)+2]...)
		}
		recorded = rest
	}
	return true
}

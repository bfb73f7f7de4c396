package command

import (
	"bytes"
	"fmt"
	"strings"
)

// Refusal is an error reply as it is sent, with its code.
type Refusal string

func (r Refusal) Error() string { return string(r) }

// ErrSyntax is the refusal that connections share with commands.
const ErrSyntax Refusal = "ERR syntax error"

const (
	errNotInt    Refusal = "ERR value is not an integer or out of range"
	errCrossSlot Refusal = "CROSSSLOT Keys in request don't hash to the same slot: each key is its own register, and nothing is atomic across keys"
	errWrongType Refusal = "WRONGTYPE Operation against a key holding the wrong kind of value"
	errNotFloat  Refusal = "ERR value is not a valid float"
	errOverflow  Refusal = "ERR increment or decrement would overflow"
	errInfinite  Refusal = "ERR increment would produce NaN or Infinity"
	errNoSuchKey Refusal = "ERR no such key"
)

// WrongArity refuses a command, or "command|subcommand", for its number of arguments.
func WrongArity(name string) Refusal {
	return Refusal("ERR wrong number of arguments for '" + name + "' command")
}

// UnknownSubcommand refuses args[1].
func UnknownSubcommand(args [][]byte) Refusal {
	return Refusal(fmt.Sprintf("ERR unknown subcommand '%s'. Try %s HELP.", Excerpt(args[1]), bytes.ToUpper(args[0])))
}

// Unknown refuses a command that is not in the table.
func Unknown(args [][]byte) Refusal {
	var shown strings.Builder
	for _, arg := range args[1:] {
		room := excerptSize - shown.Len()
		if room <= 0 {
			break
		}
		text := Excerpt(arg)
		fmt.Fprintf(&shown, "'%s' ", text[:min(len(text), room)])
	}
	return Refusal(fmt.Sprintf("ERR unknown command '%s', with args beginning with: %s", Excerpt(args[0]), &shown))
}

const excerptSize = 128

// Excerpt is as much of an argument as Redis quotes in an error.
func Excerpt(arg []byte) string {
	arg, _, _ = bytes.Cut(arg[:min(len(arg), excerptSize)], []byte{0})
	return string(arg)
}
